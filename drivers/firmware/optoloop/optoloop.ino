// optoloop firmware for the Arduino Uno (ATmega328P at 16 MHz): serial protocol 1.
//
//   pin 9   blue LED driver, PWM, high is on      A0  od, 0 to 5 V
//   pin 10  red LED driver, PWM, high is on       A1  fluorescence, 0 to 5 V
//
// Pins float while the board resets: put 10 kOhm from each of pins 9 and 10 to ground.

#include <Arduino.h>
#include <avr/wdt.h>
#include <util/crc16.h>

#if !defined(__AVR_ATmega328P__)
#error "This sketch sets the ATmega328P's timer registers: choose the Arduino Uno (R3) as the board."
#endif

const uint8_t BLUE_PIN = 9;  // OC1A
const uint8_t RED_PIN = 10;  // OC1B
const uint16_t FULL_LEVEL = 65535;
const uint16_t REPORT_MS = 2000;
const uint8_t MAX_LINE_BYTES = 64;
// An input with nothing on it is pulled up past this, and is not reported.
const uint16_t UNWIRED_COUNTS = 1015;

struct Input {
  const char *name;
  uint8_t pin;
  uint32_t sum;
};

Input inputs[] = {{"od", A0, 0}, {"fluorescence", A1, 0}};
uint16_t samples = 0;
uint32_t reportedAtMs = 0;

// Counted down by the second, so neither a long lease nor the rollover of millis() overflows.
uint32_t leaseLeftS = 0;
uint32_t leaseTickMs = 0;

char line[MAX_LINE_BYTES + 1];
uint8_t lineLength = 0;
bool lineSpoilt = false;

// Light

// The output is high for OCR + 1 ticks, so even 0 would glow. For dark, the timer lets the pin go.
void setLevel(volatile uint16_t &compare, uint8_t connectBit, uint16_t level) {
  compare = level ? level - 1 : 0;
  bitWrite(TCCR1A, connectBit, level != 0);
}

void setLight(uint16_t blue, uint16_t red, uint32_t ttlS) {
  setLevel(OCR1A, COM1A1, blue);
  setLevel(OCR1B, COM1B1, red);
  leaseLeftS = ttlS;
  leaseTickMs = millis();
}

void startLight() {
  digitalWrite(BLUE_PIN, LOW);
  digitalWrite(RED_PIN, LOW);
  pinMode(BLUE_PIN, OUTPUT);
  pinMode(RED_PIN, OUTPUT);
  // Fast PWM with a period of 65535 ticks (244 Hz), so the duty is exactly level / 65535.
  TCCR1B = 0;
  TCCR1A = bit(WGM11);
  TCCR1B = bit(WGM13) | bit(WGM12);
  ICR1 = FULL_LEVEL - 1;
  TCCR1B |= bit(CS10);
  setLight(0, 0, 0);
}

void tendLease() {
  if (leaseLeftS && millis() - leaseTickMs >= 1000) {
    leaseTickMs += 1000;
    if (--leaseLeftS == 0) setLight(0, 0, 0);
  }
}

// Lines

// Writes the body's four checksum digits and a NUL.
void checksum(const char *body, char *digits) {
  uint16_t crc = 0;
  while (*body) crc = _crc_xmodem_update(crc, *body++);
  sprintf(digits, "%04X", crc);
}

void send(const char *body) {
  char digits[5];
  checksum(body, digits);
  Serial.print(body);
  Serial.print('*');
  Serial.print(digits);
  Serial.print('\n');
}

void greet() { send("HELLO optoloop 1"); }

// Reads a space and a whole number, which stops growing at the largest that fits.
bool takeNumber(const char *&text, uint32_t &number) {
  if (text[0] != ' ' || !isdigit(text[1])) return false;
  for (number = 0, text++; isdigit(*text); text++) {
    uint8_t digit = *text - '0';
    number = number > (UINT32_MAX - digit) / 10 ? UINT32_MAX : number * 10 + digit;
  }
  return true;
}

void obeySet(const char *text) {
  uint32_t seq, blue, red, ttlS;
  if (!takeNumber(text, seq) || !takeNumber(text, blue) || !takeNumber(text, red) ||
      !takeNumber(text, ttlS) || *text || blue > FULL_LEVEL || red > FULL_LEVEL) {
    return;
  }
  if (ttlS == 0) blue = red = 0;
  setLight(blue, red, ttlS);
  char body[MAX_LINE_BYTES];
  snprintf(body, sizeof body, "ACK %lu %lu %lu", seq, blue, red);
  send(body);
}

void obeyLine() {
  if (lineLength && line[lineLength - 1] == '\r') lineLength--;
  line[lineLength] = '\0';
  char *star = strrchr(line, '*');
  if (!star) return;
  *star = '\0';
  char digits[5];
  checksum(line, digits);
  if (strcmp(star + 1, digits) != 0) return;
  if (strcmp(line, "HELLO") == 0) greet();
  if (strncmp(line, "SET", 3) == 0) obeySet(line + 3);
}

// Takes only the bytes that wait now, so that a flood cannot hold up the end of a lease.
void listen() {
  for (int waiting = Serial.available(); waiting > 0; waiting--) {
    char next = Serial.read();
    if (next == '\n') {
      if (!lineSpoilt) obeyLine();
      lineLength = 0;
      lineSpoilt = false;
    } else if (next == '\0' || lineLength == MAX_LINE_BYTES) {
      lineSpoilt = true;
    } else {
      line[lineLength++] = next;
    }
  }
}

// Sensors

// Thousands of samples to a reading average out noise and the flicker of the LEDs.
void measure() {
  for (Input &input : inputs) {
    analogRead(input.pin);  // The first after a change of pin carries a trace of the last.
    input.sum += analogRead(input.pin);
  }
  samples++;
  if (millis() - reportedAtMs < REPORT_MS) return;

  char body[MAX_LINE_BYTES] = "READ";
  char *end = body + strlen(body);
  bool anyWired = false;
  for (Input &input : inputs) {
    uint16_t counts = input.sum / samples;
    uint16_t hundredths = input.sum % samples * 100 / samples;
    if (counts < UNWIRED_COUNTS) {
      end += sprintf(end, " %s=%u.%02u", input.name, counts, hundredths);
      anyWired = true;
    }
    input.sum = 0;
  }
  sprintf(end, " age_s=%u", REPORT_MS / 2000);  // A mean belongs to the middle of its time.
  if (anyWired) send(body);
  samples = 0;
  reportedAtMs = millis();
}

void setup() {
  // If the sketch ever hangs, the board restarts, dark.
  MCUSR = 0;
  wdt_enable(WDTO_1S);
  startLight();
  for (Input &input : inputs) pinMode(input.pin, INPUT_PULLUP);
  Serial.begin(115200);
  Serial.print('\n');  // Ends any line that the restart cut short.
  greet();
}

void loop() {
  wdt_reset();
  tendLease();
  listen();
  measure();
}
