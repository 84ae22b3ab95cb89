// What every part of the page uses. Text from the API only ever becomes text nodes, never markup.

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} type
 * @returns {T}
 */
function part(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`the page has no ${id}`);
  return found;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {(Node | string)[]} children
 */
function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** A user's text, which must not turn its neighbours around. @param {string} text */
const isolated = (text) => make("bdi", {}, text);

/** A screen reader speaks each change. @param {string} id @param {string} text */
function say(id, text) {
  const element = part(id, HTMLElement);
  if (element.textContent !== text) element.textContent = text;
}

/** @param {number} value */
const count = (value) => Math.round(value).toLocaleString("en");

/** @param {unknown} error */
const reason = (error) => (error instanceof Error ? error.message : String(error));

/**
 * Fails with the gateway's own words.
 * @param {string} path
 * @param {Record<string, string>} query Those that are empty are left out.
 * @param {AbortSignal} signal
 */
async function request(path, query = {}, signal = AbortSignal.timeout(15000)) {
  // A password in the page's own address would be refused in a request's.
  const url = new URL(path, location.origin + location.pathname);
  for (const [name, value] of Object.entries(query)) if (value) url.searchParams.set(name, value);
  const reply = await fetch(url, { signal, cache: "no-store" }).catch(() => {
    throw new Error("the gateway does not answer");
  });
  if (reply.ok) return reply;
  const problem = await reply.json().catch(() => ({}));
  throw new Error(problem.detail ?? `the gateway answered ${reply.status}`);
}

/**
 * Runs `refresh` for as long as the page is shown, less often the longer it takes. It may show what it has
 * fetched only while `isLatest` holds.
 * @param {number} intervalMs
 * @param {(isLatest: () => boolean) => Promise<void>} refresh
 * @param {(why: string) => void} fail
 * @returns {() => Promise<void>} Runs it at once.
 */
function repeat(intervalMs, refresh, fail) {
  let [timer, latest] = [0, 0];
  const run = async () => {
    clearTimeout(timer);
    const [turn, start] = [++latest, performance.now()];
    const isLatest = () => turn === latest;
    if (!document.hidden) await refresh(isLatest).catch((error) => isLatest() && fail(reason(error)));
    if (isLatest()) timer = setTimeout(run, Math.max(intervalMs, Math.min(5 * (performance.now() - start), 5000)));
  };
  timer = setTimeout(run);
  return run;
}

/** @typedef {{key: string, cells: (Node | string)[][]}} Row */

/**
 * Changes only the cells that differ, so that the focus and any selection stay where they are.
 * @param {string} id
 * @param {Row[]} rows
 */
function showRows(id, rows) {
  const body = part(id, HTMLTableSectionElement);
  const wanted = new Set(rows.map((row) => row.key));
  for (const row of [...body.rows]) if (!wanted.has(row.dataset.key ?? "")) row.remove();
  const shown = new Map([...body.rows].map((row) => [row.dataset.key, row]));
  rows.forEach(({ key, cells }, place) => {
    const row = shown.get(key) ?? make("tr", {});
    row.dataset.key = key;
    cells.forEach((content, column) => {
      const [cell, old] = [make("td", {}, ...content), row.cells[column]];
      if (!old) row.append(cell);
      else if (!old.isEqualNode(cell)) old.replaceWith(cell);
    });
    if (body.rows[place] !== row) body.insertBefore(row, body.rows[place] ?? null);
  });
}

/** A list that is fetched one page at a time, with its filter and its two buttons. */
class Pages {
  /** @type {string[]} */
  #afters = [];
  #next = "";

  /** @param {string} name @param {HTMLFormElement} filter @param {() => void} refresh */
  constructor(name, filter, refresh) {
    this.back = part(`${name}-back`, HTMLButtonElement);
    this.forward = part(`${name}-next`, HTMLButtonElement);
    /** @param {EventTarget} target @param {string} type @param {() => void} change */
    const on = (target, type, change) =>
      target.addEventListener(type, () => {
        change();
        this.#next = "";
        refresh();
      });
    on(this.back, "click", () => this.#afters.pop());
    on(this.forward, "click", () => this.#next && this.#afters.push(this.#next));
    on(filter, "input", () => this.#afters.splice(0));
  }

  get after() {
    return this.#afters.at(-1) ?? "";
  }

  /** @param {string | number | null} next */
  offer(next) {
    this.#next = String(next ?? "");
    const focused = document.activeElement;
    this.back.hidden = this.#afters.length === 0;
    this.forward.hidden = next === null;
    if (focused === this.forward && this.forward.hidden) this.back.focus();
    if (focused === this.back && this.back.hidden) this.forward.focus();
  }
}

/** @param {HTMLFormElement} form @param {string} name */
const fieldOf = (form, name) => String(new FormData(form).get(name) ?? "").trim();

const ROWS_PER_PAGE = 15;

/** The id that comes just before all that start with `prefix`. @param {string} prefix */
function idBefore(prefix) {
  const characters = [...prefix];
  const last = characters.pop()?.codePointAt(0) ?? 0;
  return last > 0 ? `${characters.join("")}${String.fromCodePoint(last - 1)}\u{10ffff}` : "";
}

/**
 * Keeps one page of the calls, the sessions or the bearers up to date, under the filter in its form.
 * @template {{id: string}} Item
 * @param {string} kind
 * @param {(item: Item) => Row} rowOf
 */
function listInPages(kind, rowOf) {
  const [filter, plural] = [part(`${kind}-filter`, HTMLFormElement), `${kind}s`];
  const refresh = repeat(
    1000,
    async (isLatest) => {
      if (part(plural, HTMLElement).hidden) return;
      const prefix = fieldOf(filter, "prefix");
      const switches = [...new FormData(filter).keys()]
        .filter((name) => name !== "prefix")
        .map((name) => [name, "true"]);
      const query = {
        ...Object.fromEntries(switches),
        limit: `${ROWS_PER_PAGE}`,
        after: pages.after || idBefore(prefix),
      };
      /** @type {Record<string, Item[]> & {next: string | null, total: number}} */
      const page = await (await request(`v1/${plural}`, query)).json();
      if (!isLatest()) return;
      const items = page[plural].filter((item) => item.id.startsWith(prefix));
      showRows(`${kind}-rows`, items.map(rowOf));
      pages.offer(page.next?.startsWith(prefix) ? page.next : null);
      const shown = `${count(items.length)} of ${count(page.total)} shown`;
      say(`${plural}-note`, page.total > 0 ? shown : `There are no ${plural}.`);
    },
    (why) => say(`${plural}-note`, `Out of date: ${why}`),
  );
  const pages = new Pages(plural, filter, refresh);
}

for (const form of document.forms) form.addEventListener("submit", (event) => event.preventDefault());
