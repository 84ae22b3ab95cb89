// The list of calls, one page at a time, and the call that the address names after its #.

/**
 * @typedef {object} Call
 * @property {string} id
 * @property {string | null} group
 * @property {string} type
 * @property {string} urgency
 * @property {string} state
 * @property {string | null} codec
 * @property {boolean} record
 * @property {string[]} talkers
 * @property {string[]} queue
 * @property {number} participant_count
 */
/** @typedef {{code: string, text: string}} Finding */
/** @typedef {{id: string, user: string | null, emergency: boolean, listening: string | null, findings: Finding[]}} Participant */

const MAX_PARTICIPANT_ROWS = 50;

function openCall() {
  return new URLSearchParams(location.hash.slice(1)).get("call") ?? "";
}

/** @param {string} id */
function callLink(id) {
  return make("a", { href: `#${new URLSearchParams({ call: id })}` }, isolated(id));
}

/** @param {Call} call */
function talkersOf({ talkers, state }) {
  if (talkers.length > 0) return [make("span", { className: "good" }, isolated(talkers.join(", ")))];
  if (state === "floor_taken") return [make("span", { className: "good" }, "someone in the call above")];
  return [make("span", { className: "note" }, state.replace("floor_", "").replaceAll("_", " "))];
}

/** @param {Call} call @returns {Row} */
function callRow(call) {
  const urgency =
    call.urgency === "normal" ? [] : [make("small", { className: "bad" }, call.urgency.replace("_", " "))];
  const cells = [
    [callLink(call.id), ...urgency],
    talkersOf(call),
    [count(call.queue.length)],
    [count(call.participant_count)],
  ];
  return { key: call.id, cells };
}

listInPages("call", callRow);

/** @param {Call} call @param {Participant} participant @returns {Row} */
function participantRow(call, { id, user, emergency, listening, findings }) {
  const place = call.queue.indexOf(id) + 1;
  const floor = call.talkers.includes(id)
    ? make("span", { className: "good" }, "talking")
    : make("span", { className: place ? "" : "note" }, place ? `queued, number ${place}` : "listening");
  const found = findings.flatMap(({ code, text }) => [
    make("span", { className: "bad" }, code.replaceAll("_", " ")),
    make("small", {}, text),
  ]);
  const cells = [
    [isolated(id), make("small", {}, isolated(user ?? ""))],
    [
      floor,
      ...(listening ? [make("small", {}, "on bearer ", isolated(listening))] : []),
      ...(emergency ? [make("small", { className: "bad" }, "emergency")] : []),
    ],
    found.length > 0 ? found : [make("span", { className: "note" }, "none")],
  ];
  return { key: id, cells };
}

/** @param {Call & {participants: Record<string, Participant>}} call */
function showCall(call) {
  const about = [call.group, call.type.replace("_", " "), call.codec, call.record && "recorded"];
  say("call-note", about.filter(Boolean).join(" · "));
  const text = fieldOf(participantFilter, "text").toLowerCase();
  const found = Object.values(call.participants).filter(({ id, user }) =>
    `${id} ${user ?? ""}`.toLowerCase().includes(text),
  );
  // In a large call, those that an operator looks for must not be cut off.
  const active = new Set([...call.talkers, ...call.queue]);
  /** @param {Participant} participant */
  const interest = ({ id, findings }) => (active.has(id) ? 2 : Math.min(findings.length, 1));
  if (found.length > MAX_PARTICIPANT_ROWS) found.sort((one, other) => interest(other) - interest(one));
  const shown = found.slice(0, MAX_PARTICIPANT_ROWS);
  showRows(
    "participant-rows",
    shown.map((participant) => participantRow(call, participant)),
  );
  const more = `${count(shown.length)} of ${count(found.length)} shown, first those that talk, wait or have findings`;
  say("participants-note", shown.length < found.length ? more : "");
}

const participantFilter = part("participant-filter", HTMLFormElement);
const refreshCall = repeat(
  1000,
  async (isLatest) => {
    if (!openCall()) return say("call-note", "Choose one to see its participants and its floor messages.");
    const call = await (await request(`v1/calls/${encodeURIComponent(openCall())}`)).json();
    if (isLatest()) showCall(call);
  },
  (why) => {
    say("call-note", why);
    showRows("participant-rows", []);
  },
);
participantFilter.addEventListener("input", refreshCall);

function followAddress() {
  const call = openCall();
  part("call-title", HTMLElement).replaceChildren(...(call ? ["Call ", isolated(call)] : ["No call is open"]));
  part("call-body", HTMLElement).hidden = !call;
  part("ladder", HTMLElement).replaceChildren();
  participantFilter.reset();
  showRows("participant-rows", []);
  refreshCall();
  trace(document.hidden ? "" : call);
}

addEventListener("hashchange", () => {
  followAddress();
  part("call-title", HTMLElement).focus();
});
document.addEventListener("visibilitychange", () => {
  if (document.hidden) addRemark("Messages are not followed while this page is hidden");
  trace(document.hidden ? "" : openCall());
});
followAddress();
