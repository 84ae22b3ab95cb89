// The open call's floor messages, as arrows between its participants and the gateway.

/**
 * @typedef {object} Traced
 * @property {string} time
 * @property {"in" | "out"} direction
 * @property {string | null} participant
 * @property {string} [bearer]
 * @property {string | null} kind
 * @property {string} text
 * @property {number} [missed]
 */

const MAX_RUNGS = 200;

/** One message may go to thousands, and is then drawn once. */
let lastRung = { text: "", at: 0, receivers: 0, party: make("span", {}) };
/** @type {Map<string | undefined, string>} The Map Group To Bearer that was last drawn for each bearer. */
const maps = new Map();
let tracing = new AbortController();

/** @param {string} time @param {HTMLElement} party @param {HTMLElement} message */
function addRung(time, party, message) {
  const ladder = part("ladder", HTMLElement);
  ladder.append(make("li", {}, make("time", {}, time), party, make("span", { className: "message" }, message)));
  if (ladder.children.length > MAX_RUNGS) ladder.firstElementChild?.remove();
}

/** @param {string} text */
function addRemark(text) {
  lastRung.text = "";
  if (part("ladder", HTMLElement).lastElementChild?.textContent === text) return;
  addRung("", make("span", {}), make("small", {}, text));
}

/** @param {Traced} traced */
function addMessage({ time, direction, participant, bearer, kind, text, missed }) {
  if (missed) return addRemark(`${count(missed)} messages were skipped`);
  const at = Date.parse(time);
  if (kind === "Map Group To Bearer") {
    // It is repeated twice a second, for latecomers.
    if (maps.get(bearer) === text) return;
    maps.set(bearer, text);
  } else if (kind === "Unmap Group To Bearer") {
    maps.delete(bearer);
  }
  const isUnicast = direction === "out" && bearer === undefined;
  if (isUnicast && text === lastRung.text && at - lastRung.at < 100) {
    lastRung.party.textContent = `${count(++lastRung.receivers)} participants`;
    return;
  }
  const name = participant ?? (bearer === undefined ? "the call above" : `bearer ${bearer}`);
  const party = make("span", { className: "party" }, isolated(name));
  lastRung = { text: isUnicast ? text : "", at, receivers: 1, party };
  const details = make("small", {}, text.slice(kind?.length ?? 0));
  const label = direction === "in" ? "to the gateway" : "from the gateway";
  const arrow = make("span", { className: `arrow ${direction}`, title: label }, kind ?? "", details);
  const clock = new Date(at).toLocaleTimeString("en-GB");
  addRung(`${clock}${time.slice(19, 23)}`, party, arrow);
}

/** @param {string} call @param {AbortSignal} signal */
async function readTrace(call, signal) {
  const { body } = await request(`v1/calls/${encodeURIComponent(call)}/trace`, {}, signal);
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
  const ladder = part("ladder", HTMLElement);
  ladder.dataset.following = call;
  let rest = "";
  for (let chunk = await reader?.read(); chunk?.value && !signal.aborted; chunk = await reader?.read()) {
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop() ?? "";
    const isAtEnd = ladder.scrollTop + ladder.clientHeight >= ladder.scrollHeight - 8;
    for (const line of lines) if (line) addMessage(JSON.parse(line));
    if (isAtEnd) ladder.scrollTop = ladder.scrollHeight;
  }
}

/** Follows this call instead, or none. A gateway has room for only a few traces. @param {string} call */
async function trace(call) {
  tracing.abort();
  maps.clear();
  tracing = new AbortController();
  const { signal } = tracing;
  delete part("ladder", HTMLElement).dataset.following;
  while (call && !signal.aborted) {
    const why = await readTrace(call, signal).then(() => "the trace has ended", reason);
    if (!signal.aborted) addRemark(`Messages may be missing here: ${why}`);
    await new Promise((resume) => setTimeout(resume, 2000));
  }
}
