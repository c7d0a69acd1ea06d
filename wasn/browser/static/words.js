// All that the page says. A view is its look, a headline, and what to do.

const ASK_AGAIN = "Scan the code that the host shows now, or ask for a new link.";

export const VIEWS = {
  ready: ["off", "Lend your microphone", "With the other devices in this room, this one becomes a microphone array. Put it down where it can hear, and press Start."],
  stopped: ["off", "Stopped", "The microphone is off, and nothing is sent. You can close this page."],
  asking: ["off", "Allow the microphone", "Your browser asks whether this page may use it."],
  connecting: ["waiting", "Connecting…", "The microphone is on, and its sound is about to be sent."],
  searching: ["waiting", "Finding its place", "Its sound is being sent. It locks once the devices have heard a few seconds of talk."],
  locked: ["locked", "Locked", "In step with the other microphones. Leave this device where it is."],
  reference: ["locked", "Locked", "The other microphones keep in step with this one. Leave it where it is."],
  holding: ["holding", "Holding", "It keeps its place, and locks again when somebody talks."],
  paused: ["waiting", "Paused", "The browser has paused the microphone. Tap this page, or end the call that is using it."],
  outage: ["waiting", "Reconnecting…", "The microphone is still on. What it hears is kept for a while, and sent once the host is back."],
  unreachable: ["bad", "No answer from the host", "Check that you are on the host’s network, and reload. If this stays, the browser may not trust the host’s certificate: try another browser."],
  abandoned: ["bad", "The host has gone", "It has not answered for a long time, so the microphone is off."],
  unplugged: ["bad", "The microphone is gone", "It was unplugged, or its permission was withdrawn. Press Start to try again."],
  unsupported: ["bad", "This browser cannot do it", "Open the link in a recent Chrome, Firefox or Safari, and not inside another app."],
  incomplete: ["bad", "This link is incomplete", `Its end, after the #, is missing. ${ASK_AGAIN}`],
};

const REFUSALS = {
  secret: ["This link does not work", `It is mistyped, or too old. ${ASK_AGAIN}`],
  revoked: ["This link was revoked", "The host has withdrawn it. The microphone is off."],
  twin: ["This link is in use", `Another device or tab has started with it. ${ASK_AGAIN}`],
  version: ["This page is out of date", "Reload it."],
};

const DEVICE_ERRORS = {
  NotAllowedError: ["The microphone is blocked", "Tap the icon beside the address, open this site’s settings, and allow the microphone. If that does not help, allow it for the browser in the device’s settings. Then press Start."],
  NotFoundError: ["No microphone was found", "Plug one in, and press Start."],
  NotReadableError: ["The microphone is busy", "End the call or close the app that is using it, and press Start."],
};

const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1).replace(/\.?$/, ".");

export const ofRefusal = ({ cause, reason }) => ["bad", ...(REFUSALS[cause] ?? ["The host has refused this device", sentence(reason)])];
export const ofDeviceError = ({ name, message }) => ["bad", ...(DEVICE_ERRORS[name] ?? ["The microphone did not open", sentence(message || name)])];
export const ofFault = sentence;
export const ofProcessing = (kinds) => `This browser keeps ${new Intl.ListFormat("en").format(kinds)} on, which can spoil the lock. Another browser may do better.`;

export const NO_WAKE_LOCK = "This page cannot keep the screen on. If the screen locks, the microphone may pause.";
export const PROMISE_BEFORE = "Nothing is captured before you press Start. From then on, the host can hear and record all that this device hears.";
export const PROMISE_DURING = "The host can hear and record this microphone. Keep this page in front.";
