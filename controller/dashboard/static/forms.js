// The operator's changes. A form stays open, with the reason, until the loop has taken its change.

import { post, Refusal } from "./server.js";
import { hasEnded } from "./status.js";

const UNANSWERED = "The server did not answer. Look at the events before you try again.";

/** Phones in much of the world offer only a decimal comma. */
function numbersIn(form) {
  const filled = [...form.querySelectorAll("[inputmode=decimal]")].filter(({ value }) => value.trim());
  return Object.fromEntries(
    filled.map(({ name, value, labels }) => {
      const number = Number(value.replace(",", "."));
      if (Number.isFinite(number)) return [name, number];
      throw new Refusal(400, `${labels[0].textContent.trim()}: “${value}” is not a number.`);
    }),
  );
}

export function onSubmit(form, send) {
  form.onsubmit = async (event) => {
    event.preventDefault();
    const [output, button] = [form.querySelector("output"), form.querySelector(".primary")];
    [output.value, button.disabled] = ["", true];
    try {
      await send();
      form.reset();
    } catch (error) {
      output.value = error instanceof Refusal ? error.message : UNANSWERED;
      // A refusal must be seen even by someone who closed the form while waiting for it.
      if (form.closest("dialog")?.open === false) form.closest("dialog").showModal();
    }
    button.disabled = false;
  };
}

export function connectForms(page) {
  const query = { run: page.run }, outcome = document.getElementById("outcome");
  const change = (fields, form) => post("change", query, JSON.stringify({ ...fields, note: form.note.value }));
  const senders = {
    setpoint: (form) => change({ setpoint: Object.values(numbersIn(form)) }, form),
    measurement: (form) => change({ measurement: numbersIn(form) }, form),
    stop: () => post("stop", query),
  };
  document.getElementById("stop-name").textContent = page.run;
  for (const [name, send] of Object.entries(senders)) {
    const dialog = document.getElementById(name), form = dialog.querySelector("form");
    form.querySelector("[type=button]").onclick = () => dialog.close();
    document.querySelector(`[data-opens=${name}]`).onclick = () => {
      [outcome.hidden, form.querySelector("output").value] = [true, ""];
      if (name === "setpoint") {
        [form.b1.value, form.b2.value] = page.status.reference_g_l.map((g_l) => +g_l.toPrecision(4));
      }
      dialog.showModal();
    };
    onSubmit(form, async () => {
      const { detail } = await send(form);
      [outcome.textContent, outcome.hidden] = [`${new Date().toLocaleTimeString()}: ${detail}`, false];
      dialog.close();
      page.onStale();
    });
  }
}

/** A run whose loop is down can still be stopped, so that nothing resumes it. */
export function enableForms(status) {
  for (const button of document.querySelectorAll("[data-opens]")) {
    const canStop = status && !status.error && !hasEnded(status);
    button.disabled = !(button.dataset.opens === "stop" ? canStop : status?.state === "running");
  }
}
