// The gateway's health, its figures and its latency histograms, from the last few readings of /v1/stats.

/** @typedef {{buckets_ns: [number, number][]}} Latency */
/** @typedef {{degraded: boolean, detail: string | null} | null} Health */
/**
 * @typedef {object} Stats
 * @property {string} status
 * @property {number} uptime_s
 * @property {number} calls
 * @property {number} participants
 * @property {number} sessions
 * @property {number} bearers
 * @property {Record<string, number>} packets
 * @property {Record<string, number>} drops
 * @property {Health} store
 * @property {Health} archive
 * @property {{index: number, alive: boolean}[]} workers
 * @property {Latency} access_us
 * @property {Latency} floor_reply_us
 * @property {Latency} forwarding_us
 */

const HISTOGRAMS = /** @type {const} */ ([
  ["access_us", "Floor Request to Floor Granted"],
  ["floor_reply_us", "Any floor message to its answer"],
  ["forwarding_us", "Voice in to its last copy out"],
]);
const WINDOW_S = 10;
const BARS_PER_DECADE = 8;
const DECADES = ["1 µs", "10 µs", "100 µs", "1 ms", "10 ms", "100 ms", "1 s"];

/** @type {Stats[]} */
const readings = [];

/** @param {number} ns */
function duration(ns) {
  if (ns < 999_500) return `${(ns / 1e3).toFixed(0)} µs`;
  return ns < 999_950_000 ? `${(ns / 1e6).toFixed(1)} ms` : `${(ns / 1e9).toFixed(1)} s`;
}

/** The buckets of what has happened between two readings. @param {Latency} first @param {Latency} last */
function between(first, last) {
  const before = new Map(first.buckets_ns);
  const buckets = last.buckets_ns.map(([ns, total]) => ({ ns, samples: total - (before.get(ns) ?? 0) }));
  return buckets.filter((bucket) => bucket.samples > 0);
}

/** @param {string} title @param {{ns: number, samples: number}[]} buckets */
function histogram(title, buckets) {
  const total = buckets.reduce((sum, bucket) => sum + bucket.samples, 0);
  /** @param {number} share */
  const at = (share) => {
    let seen = 0;
    for (const { ns, samples } of buckets) {
      seen += samples;
      if (seen >= share * total) return duration(ns);
    }
    return "";
  };
  // A percentile means little unless some samples lie beyond it.
  const tail = total >= 1000 ? [`p99 ${at(0.99)}`] : [];
  const figures = [`median ${at(0.5)}`, ...tail, `max ${at(1)}`, `${count(total)} in all`].join(" · ");

  const bars = Array.from({ length: BARS_PER_DECADE * (DECADES.length - 1) }, () => 0);
  for (const { ns, samples } of buckets) {
    const bar = Math.min(Math.floor(BARS_PER_DECADE * Math.log10(Math.max(ns / 1000, 1))), bars.length - 1);
    bars[bar] += samples;
  }
  const tallest = Math.max(...bars);
  const drawn = bars.map((samples) => {
    const bar = make("span", {});
    bar.style.height = samples > 0 ? `max(2px, ${(100 * samples) / tallest}%)` : "0";
    return bar;
  });
  return make(
    "figure",
    {},
    make("figcaption", {}, title, make("small", {}, total > 0 ? figures : "none in this time")),
    make("div", { className: "bars", ariaHidden: "true" }, ...drawn),
    make("div", { className: "axis", ariaHidden: "true" }, ...DECADES.map((label) => make("span", {}, label))),
  );
}

/** @param {string[]} troubles */
function showHealth(troubles) {
  say("health", troubles.join("; ") || "Serving");
  part("health", HTMLElement).className = troubles.length > 0 ? "bad" : "good";
}

/** @param {Stats} stats */
function troublesOf({ status, workers, store, archive }) {
  return [
    ...(status === "serving" ? [] : [`Status: ${status}`]),
    ...workers.filter((worker) => !worker.alive).map((worker) => `Worker ${worker.index} does not answer`),
    ...(store?.degraded ? [`Store: ${store.detail}`] : []),
    ...(archive?.degraded ? [`Archive: ${archive.detail}`] : []),
  ];
}

/** @param {Stats} last */
function showStats(last) {
  // After a restart, the counts begin anew.
  if (last.uptime_s < (readings.at(-1)?.uptime_s ?? 0)) readings.length = 0;
  readings.push(last);
  while (readings.length > 2 && last.uptime_s - readings[1].uptime_s >= WINDOW_S) readings.shift();
  const first = readings[0];
  const seconds = last.uptime_s - first.uptime_s;

  /** @param {(stats: Stats) => number} total */
  const rate = (total) => (seconds > 0 ? count((total(last) - total(first)) / seconds) : "–");
  const figures = [
    ["Calls", count(last.calls)],
    ["Participants", count(last.participants)],
    ["Voice in/s", rate((stats) => stats.packets.voice_received)],
    ["Voice out/s", rate((stats) => stats.packets.voice_sent)],
    ["Dropped/s", rate((stats) => Object.values(stats.drops).reduce((sum, drops) => sum + drops, 0))],
  ];
  part("figures", HTMLElement).replaceChildren(
    ...figures.map(([name, value]) => make("div", {}, make("dt", {}, name), make("dd", {}, value))),
  );
  part("sessions", HTMLElement).hidden = last.sessions === 0;
  part("bearers", HTMLElement).hidden = last.bearers === 0;
  showHealth(troublesOf(last));
  say("latency-span", seconds > 0 ? `over the last ${seconds.toFixed(0)} s` : "");
  part("histograms", HTMLElement).replaceChildren(
    ...HISTOGRAMS.map(([name, title]) => histogram(title, between(first[name], last[name]))),
  );
}

repeat(
  1000,
  async () => showStats(await (await request("v1/stats")).json()),
  (why) => showHealth([`Out of date: ${why}`]),
);
