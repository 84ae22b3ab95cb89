// The lists of sessions and of bearers. Each is shown only while the gateway has some.

/** @typedef {{identity: string | null, accepted: boolean | null}} SessionCall */
/** @typedef {{id: string, user: string | null, state: string, pre_established: boolean, call: SessionCall | null}} Session */
/** @typedef {{id: string, tmgi: string, mb2u: string | null, subchannels: string[], in_use: Record<string, string>}} Bearer */

/** @param {Session} session @returns {Row} */
function sessionRow({ id, user, state, pre_established, call }) {
  const isConnecting = state === "in_use" && pre_established && !call?.accepted;
  const className = state === "in_use" && !isConnecting ? "good" : "note";
  const cells = [
    [isolated(id), make("small", {}, isolated(user ?? ""))],
    [
      make("span", { className }, isConnecting ? "connecting" : state.replaceAll("_", " ")),
      make("small", {}, isolated(call?.identity ?? "")),
    ],
  ];
  return { key: id, cells };
}

/** @param {Bearer} bearer @returns {Row} */
function bearerRow({ id, tmgi, mb2u, subchannels, in_use }) {
  const loans = Object.entries(in_use).map(([subchannel, call]) =>
    make("small", {}, `${subchannel} for `, callLink(call)),
  );
  const cells = [
    [isolated(id), make("small", {}, `TMGI ${tmgi}`)],
    mb2u ? ["by MB2-U", make("small", {}, mb2u)] : ["as IP multicast"],
    [`${count(loans.length)} of ${count(subchannels.length)} in use`, ...loans],
  ];
  return { key: id, cells };
}

listInPages("session", sessionRow);
listInPages("bearer", bearerRow);
