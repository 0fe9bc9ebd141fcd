// The control switch, with a sentence on what the loop is doing, and the detector.

import { roundRange } from "./chart.js";
import { $, attempt, number, onPress, setText } from "./dom.js";
import { inTouch, loop, patch } from "./loop.js";

const DETECTORS = {
  threshold: () => "An event is the peak after the voltage rises through the threshold.",
  spike: () => "Spikes are recognised by their shape. A threshold, if set, leaves out lower ones.",
  burst: ({ band_hz, percentile }) =>
    `An event is a burst of ${band_hz.join("–")} Hz power above percentile ${percentile} of its ` +
    "baseline. There is no voltage threshold.",
  clock: ({ frequency_hz }) =>
    `Events come at ${number(frequency_hz)} Hz, whatever the voltage. There is no threshold.`,
  "band-power": ({ band_hz, frequency_hz }) =>
    `${number(frequency_hz)} times a second, an event carries the power from ` +
    `${band_hz.join(" to ")} Hz. The first comes after a baseline.`,
  phase: ({ band_hz, phase_deg, lead_ms }) =>
    `An event comes ${number(lead_ms)} ms before the ${band_hz.join("–")} Hz rhythm is predicted ` +
    `to reach ${number(phase_deg)}°, while its power is above the gate.`,
};
const POLICIES = {
  continuous: "pulses come at a steady rate, whatever the signal",
  "on-off": "pulses ramp up while the band's power is above a threshold",
  "dual-threshold": "pulses ramp up above one threshold, and down below another",
  "pi-amplitude": "the pulses' amplitude holds the band's power at a target",
  "pi-frequency": "the pulses' frequency holds the band's power at a target",
  "phase-locked": "pulses are timed to one phase of the rhythm, while it is strong",
  learn: "the learner tries waveforms",
};

let shownThreshold;
let sending = false;
let unsent = false;

function response({ policy, waveform }) {
  const { neurons, channels } = loop.state.device;
  const volleys = neurons > 1 && channels === 1 && loop.config.detector.kind === "threshold";
  const event = volleys ? "volley of spikes" : "event";
  if (policy === "learn" && loop.state.control && loop.state.state === "running") {
    const done = loop.state.learning === "done";
    return done ? "learning is over, and nothing is played" : "a waveform is being learned";
  }
  if (Object.hasOwn(POLICIES, policy)) return POLICIES[policy];
  if (policy !== "fixed") return `the ${policy} policy answers each ${event}`;
  if (Array.isArray(waveform)) return `each ${event} triggers its channel's waveform`;
  return `each ${event} triggers the waveform “${waveform}”`;
}

function story() {
  const { control, device, time_s } = loop.state;
  const table = loop.config.control;
  if (!inTouch()) return "What the loop is doing now is not known.";
  if (!table) return "Events are only detected. To stimulate, choose a waveform and press Use.";
  const answer = response(table);
  if (loop.state.state !== "running") {
    return `The loop is not running. After Start, ${control ? answer : "events are only detected"}.`;
  }
  const neurons = `${number(device.neurons)} simulated neuron${device.neurons > 1 ? "s" : ""}`;
  const source = device.neurons ? neurons : `Signal from ${device.name}`;
  if (!control) return `${source}, not stimulated. Switch control on, and ${answer}.`;
  if (time_s * 1000 < table.start_ms) {
    return `${source}. From ${number(table.start_ms / 1000)} s on, ${answer}.`;
  }
  return `${source}: ${answer}.`;
}

function renderSwitch() {
  const on = loop.state.control;
  $("control").disabled = !inTouch() || !loop.config.control;
  $("control").setAttribute("aria-checked", on);
  setText($("control-text"), inTouch() ? `Control ${on ? "on" : "off"}` : "Control");
  setText($("story"), story());
}

function renderDetector() {
  const { detector } = loop.config;
  const [field, slider] = [$("threshold"), $("threshold-slider")];
  const threshold = detector.threshold_mv;
  $("detector").disabled = !inTouch();
  setText($("detector-text"), DETECTORS[detector.kind]?.(detector) ?? detector.kind);
  $("threshold-field").hidden = threshold === undefined;
  slider.disabled = !loop.history.frames.length; // its range is the signal's
  field.required = detector.kind !== "spike";
  field.placeholder = field.required ? "" : "none";
  if (!slider.matches(":focus, :active")) {
    const [min, max] = roundRange(loop.history.voltageRange().concat(threshold ?? []));
    const step = 10 ** Math.floor(Math.log10((max - min) / 20));
    Object.assign(slider, { min, max, step, value: threshold ?? min });
  }
  // The fields follow the configuration only when it changes, so that typing is not undone.
  if (!sending && threshold !== shownThreshold) {
    shownThreshold = threshold;
    field.value = threshold ?? "";
    slider.value = threshold ?? slider.min;
  }
}

export function render() {
  renderSwitch();
  renderDetector();
}

async function sendThreshold() {
  const field = $("threshold");
  if (!field.checkValidity()) throw new Error("The threshold must be a number of millivolts.");
  await patch({ detector: { threshold_mv: field.value === "" ? null : field.valueAsNumber } });
}

// A held arrow key makes many changes. They go one at a time, each with the newest value.
async function changeThreshold() {
  unsent = true;
  if (sending) return;
  sending = true;
  while (unsent) {
    unsent = false;
    await attempt($("detector-note"), sendThreshold);
  }
  sending = false;
  shownThreshold = NaN; // show what is in force, whether or not it was accepted
  loop.onChange();
}

onPress($("control"), $("control-note"), () =>
  patch({ control: { enabled: $("control").getAttribute("aria-checked") !== "true" } }),
);
$("threshold").addEventListener("change", changeThreshold);
$("threshold-slider").addEventListener("change", changeThreshold);
$("threshold-slider").addEventListener("input", (event) => {
  $("threshold").value = event.target.value;
});
