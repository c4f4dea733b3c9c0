// Runs before the page's own script, and notes when input came and what was shown.
window.seen = { inputs: [], searches: [], feed: [] };
addEventListener("input", (event) => {
  seen.inputs.push({ at: performance.now(), text: event.target.value, trusted: event.isTrusted });
}, true);
const append = Node.prototype.appendChild;
Node.prototype.appendChild = function (item) {
  seen[this.id]?.push({ at: performance.now(), text: item.textContent });
  return append.call(this, item);
};
window.WebSocket = class extends WebSocket {
  constructor(url) {
    super(url);
    this.addEventListener("message", () => (seen.firstMessage ??= performance.now()));
  }
};
