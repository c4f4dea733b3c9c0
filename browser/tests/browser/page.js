const realSetTimeout = globalThis.setTimeout;

export const sleep = (millis) => new Promise((done) => realSetTimeout(done, millis));

export const frame = () => new Promise((done) => requestAnimationFrame(done));

// Unlike `dispatchEvent`, this goes through the event loop.
export const event = () => new Promise((done) => {
  addEventListener("hashchange", done, { once: true });
  location.hash += "x";
});

export class Timers {
  asked = [];

  constructor(least, most) {
    globalThis.setTimeout = (run, millis) => {
      this.asked.push(millis);
      return realSetTimeout(run, Math.min(Math.max(millis, least), most));
    };
  }

  delays() {
    return Float64Array.from(this.asked);
  }

  restore() {
    globalThis.setTimeout = realSetTimeout;
  }
}

export class Messages {
  real = MessagePort.prototype.postMessage;
  count = 0;

  constructor() {
    const spy = this;
    MessagePort.prototype.postMessage = function (message) {
      spy.count += 1;
      spy.real.call(this, message);
    };
  }

  posted() {
    return this.count;
  }

  restore() {
    MessagePort.prototype.postMessage = this.real;
  }
}
