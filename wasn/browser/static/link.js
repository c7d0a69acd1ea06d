// The WebSocket to the fusion's door. It shows the secret, and dials again until it is closed.

const VERSION = 1;
const SILENT_MS = 5000;
const REDIAL_MS = 1000;
const TICK_MS = 250;

export class Link {
  // `onMessage` gets all that the door says but a passing refusal. Each new connection begins with "joined".
  constructor(secret, onMessage) {
    this.secret = secret;
    this.onMessage = onMessage;
    this.failures = 0;
    this.dial();
    this.timer = setInterval(() => this.tick(), TICK_MS);
  }

  get waitingBytes() {
    return this.socket?.bufferedAmount ?? 0;
  }

  send(message) {
    if (this.joined && this.socket.readyState === WebSocket.OPEN) this.socket.send(message instanceof ArrayBuffer ? message : JSON.stringify(message));
  }

  close() {
    clearInterval(this.timer);
    this.hangUp();
  }

  tick() {
    if (performance.now() - this.heardMs < (this.socket ? SILENT_MS : REDIAL_MS)) return;
    this.hangUp();
    this.dial();
  }

  dial() {
    const socket = (this.socket = new WebSocket(`wss://${location.host}/socket`));
    this.heardMs = performance.now();
    socket.onopen = () => socket.send(JSON.stringify({ kind: "join", v: VERSION, secret: this.secret }));
    socket.onclose = () => this.hangUp();
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      this.heardMs = performance.now();
      if (message.cause === "busy") return this.hangUp();
      if (message.kind === "joined") [this.joined, this.failures] = [true, 0];
      this.onMessage(message);
    };
  }

  hangUp() {
    if (!this.socket) return;
    this.socket.onopen = this.socket.onclose = this.socket.onmessage = null;
    this.socket.close();
    [this.socket, this.joined, this.heardMs] = [null, false, performance.now()];
    this.failures += 1;
  }
}
