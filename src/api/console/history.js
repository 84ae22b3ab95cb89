// The talk history, and playing a recorded burst.

/**
 * @typedef {object} Burst
 * @property {number} id
 * @property {string} call
 * @property {string | null} participant
 * @property {string | null} user
 * @property {string} started
 * @property {number} duration_ms
 * @property {number} packets
 * @property {boolean} emergency
 * @property {boolean} recorded
 * @property {number} missed_packets
 * @property {boolean} srtp
 * @property {string} ended_by
 */

const BURSTS_PER_PAGE = 15;

/** @param {Burst} burst */
const talkerOf = (burst) => burst.user ?? burst.participant ?? "someone in the call above";

/** @param {Burst} burst */
const startOf = (burst) => new Date(burst.started).toLocaleString("sv");

let wantedBurst = 0;

/** It is fetched here and not by the player, which would hide why it cannot be had. @param {Burst} burst */
async function play(burst) {
  const player = part("player", HTMLAudioElement);
  wantedBurst = burst.id;
  try {
    const sound = await (await request(`v1/bursts/${burst.id}/audio`, {}, AbortSignal.timeout(600_000))).blob();
    if (wantedBurst !== burst.id) return;
    URL.revokeObjectURL(player.src);
    Object.assign(player, { src: URL.createObjectURL(sound), hidden: false });
    say("playing", `${startOf(burst)}: ${talkerOf(burst)}`);
    await player.play();
  } catch (error) {
    if (wantedBurst === burst.id) say("playing", `It cannot be played: ${reason(error)}`);
  }
}

/** @param {Burst} burst */
function voiceOf(burst) {
  const missed = make("small", { className: "bad" }, `${count(burst.missed_packets)} packets missed`);
  const lack = !burst.recorded ? "not recorded" : burst.srtp ? "encrypted" : burst.packets === 0 ? "no voice" : "";
  const ariaLabel = `Play ${talkerOf(burst)}, ${startOf(burst)}`;
  const voice = lack
    ? make("span", { className: "note" }, lack)
    : make("button", { type: "button", ariaLabel, onclick: () => play(burst) }, "▶ Play");
  return burst.missed_packets > 0 ? [voice, missed] : [voice];
}

/** @param {Burst} burst @returns {Row} */
function burstRow(burst) {
  const cells = [
    [startOf(burst)],
    [callLink(burst.call)],
    [isolated(talkerOf(burst)), ...(burst.emergency ? [" ", make("span", { className: "bad" }, "emergency")] : [])],
    [`${(burst.duration_ms / 1000).toFixed(1)} s`],
    [burst.ended_by.replace("pre_", "pre-").replace("_", " ")],
    voiceOf(burst),
  ];
  return { key: `${burst.id}`, cells };
}

const historyFilter = part("history-filter", HTMLFormElement);
const refreshHistory = repeat(
  2000,
  async (isLatest) => {
    const [call, group, user, before] = ["call", "group", "user", "until"].map((name) => fieldOf(historyFilter, name));
    const until = before && new Date(before).toISOString();
    const query = { call, group, user, until, order: "newest", limit: `${BURSTS_PER_PAGE}`, after: historyPages.after };
    // A busy gateway would move the row that someone is about to play.
    const rows = part("burst-rows", HTMLElement);
    if (rows.dataset.query === JSON.stringify(query) && rows.matches(":hover, :has(:focus-visible)")) return;
    /** @type {{bursts: Burst[], next: number | null}} */
    const page = await (await request("v1/bursts", query)).json();
    if (!isLatest()) return;
    rows.dataset.query = JSON.stringify(query);
    showRows("burst-rows", page.bursts.map(burstRow));
    historyPages.offer(page.next);
    say("history-note", page.bursts.length > 0 ? "" : "No burst matches.");
  },
  (why) => say("history-note", why),
);
const historyPages = new Pages("history", historyFilter, refreshHistory);
