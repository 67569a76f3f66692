// An Uno under simavr, no faster than real time, with its UART on a pty.
//
// Usage: board FIRMWARE.elf. Prints the pty's name, then answers each line of standard input with
// a line of state: TCCR1A TCCR1B ICR1 OCR1A OCR1B PORTB DDRB PORTC, the simulated milliseconds,
// and for how many of them the timer has driven an LED pin.
//
//   adc CHANNEL MILLIVOLTS | poke ADDRESS UINT32 | jump ADDRESS | reset | state

#include <fcntl.h>
#include <poll.h>
#include <pty.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <simavr/avr_adc.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { HZ = 16000000, SLICE_CYCLES = HZ / 1000, BYTES_PER_SLICE = 4 };

static avr_t *avr;
static int device, uart_full;
static unsigned long ms, lit_ms;

static void on_output(avr_irq_t *irq, uint32_t value, void *unused) {
  uint8_t byte = value;
  if (write(device, &byte, 1) < 0) return;  // Nobody is reading.
}

static void on_flow(avr_irq_t *irq, uint32_t value, void *full) { uart_full = full != NULL; }

static void log_nothing(avr_t *avr, const int level, const char *format, va_list arguments) {}

static avr_irq_t *uart(int which) { return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), which); }

static unsigned word(int address) { return avr->data[address] | avr->data[address + 1] << 8; }

static double now_s(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec + now.tv_nsec / 1e9;
}

static void obey(const char *command) {
  unsigned a, b;
  if (sscanf(command, "adc %u %u", &a, &b) == 2)
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0 + a), b);
  if (sscanf(command, "poke %u %u", &a, &b) == 2) memcpy(avr->data + a, &b, 4);
  if (sscanf(command, "jump %u", &a) == 1) avr->pc = a;
  if (strcmp(command, "reset\n") == 0) avr_reset(avr);
  printf("%u %u %u %u %u %u %u %u %lu %lu\n", avr->data[0x80], avr->data[0x81], word(0x86),
         word(0x88), word(0x8A), avr->data[0x25], avr->data[0x24], avr->data[0x28], ms, lit_ms);
}

int main(int argc, char **argv) {
  static elf_firmware_t firmware;
  avr_global_logger_set(log_nothing);
  if (argc != 2 || elf_read_firmware(argv[1], &firmware)) return 2;
  avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  avr->frequency = HZ;
  avr->vcc = avr->avcc = avr->aref = 5000;
  avr_irq_register_notify(uart(UART_IRQ_OUTPUT), on_output, NULL);
  avr_irq_register_notify(uart(UART_IRQ_OUT_XOFF), on_flow, avr);
  avr_irq_register_notify(uart(UART_IRQ_OUT_XON), on_flow, NULL);

  int host;
  struct termios raw = {0};
  cfmakeraw(&raw);
  if (openpty(&device, &host, NULL, &raw, NULL)) return 1;
  fcntl(device, F_SETFL, O_NONBLOCK);
  setlinebuf(stdout);
  printf("pty %s\n", ttyname(host));

  double due_s = now_s();
  for (;; ms++) {
    uint32_t no_echo_or_sleep = 0;  // A reset turns them on again.
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_echo_or_sleep);
    uint8_t byte;
    for (int i = 0; i < BYTES_PER_SLICE && !uart_full && read(device, &byte, 1) == 1; i++)
      avr_raise_irq(uart(UART_IRQ_INPUT), byte);

    for (avr_cycle_count_t start = avr->cycle; avr->cycle - start < SLICE_CYCLES;) {
      int state = avr_run(avr);
      if (state == cpu_Done || state == cpu_Crashed) return 1;
    }

    if (avr->data[0x80] & 0xF0) lit_ms++;

    char command[80];
    // Commands wait until interrupts are on, so that none lands inside a handler.
    if (avr->sreg[S_I] && poll(&(struct pollfd){0, POLLIN}, 1, 0) > 0) {
      if (!fgets(command, sizeof command, stdin)) return 0;
      obey(command);
    }

    // Time lost on a busy machine is not made up, or a lease would end early.
    due_s += 1e-3;
    double ahead_s = due_s - now_s();
    if (ahead_s > 0) usleep(ahead_s * 1e6);
    if (ahead_s < -0.01) due_s = now_s();
  }
}
