// Keeps the part of a page that is marked data-live up to date. Everything else works without it.

const INTERVAL_MS = 4000;

/**
 * @param {ParentNode} page
 * @returns {HTMLElement | null}
 */
function livePart(page) {
  return page.querySelector("#live");
}

/**
 * Replaces the live part, and keeps what the reader had opened and focused.
 * @param {HTMLElement} shown
 * @param {HTMLElement} fresh
 * @returns {void}
 */
function swap(shown, fresh) {
  for (const open of shown.querySelectorAll("details[open]")) {
    fresh.querySelector(`#${CSS.escape(open.id)}`)?.setAttribute("open", "");
  }
  if (shown.isEqualNode(fresh)) return;
  const focused = shown.contains(document.activeElement) ? document.activeElement?.closest("[id]") : null;
  shown.replaceWith(fresh);
  const again = focused && document.getElementById(focused.id)?.querySelector("a, summary");
  if (again instanceof HTMLElement) again.focus({ preventScroll: true });
}

/** @returns {Promise<void>} */
async function refresh() {
  const shown = livePart(document);
  if (!shown?.hasAttribute("data-live")) return;
  if (!document.hidden && document.getSelection()?.isCollapsed !== false) {
    let fresh = null;
    try {
      const response = await fetch(location.href, { headers: { "X-Refresh": "1" }, signal: AbortSignal.timeout(15000) });
      fresh = livePart(new DOMParser().parseFromString(await response.text(), "text/html"));
    } catch {
      // The notice below says so, and the next round tries again.
    }
    document.getElementById("stale")?.toggleAttribute("hidden", fresh !== null);
    if (fresh) swap(shown, fresh);
  }
  setTimeout(refresh, INTERVAL_MS);
}

setTimeout(refresh, INTERVAL_MS);
