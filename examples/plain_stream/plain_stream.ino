// Sends pin A0 as text, 1000 lines a second. This sketch was not run on hardware.
// phaseless run examples/plain-stream.toml --device text:/dev/ttyACM0,rate_hz=1000,gain_mv=0.25,zero=512
unsigned long due;
void setup() { Serial.begin(115200); due = micros(); }
void loop() {
  if ((long)(micros() - due) < 0) return;  // the signed difference survives the counter's wrap
  due += 1000;                             // µs, on a fixed grid so that delays do not add up
  Serial.println(analogRead(A0));
}
