// Updates in place, which keeps focus, selections and scrolling. Data only ever becomes
// textContent, and the Content-Security-Policy turns any use of innerHTML into an error.

/**
 * @param {string} selector
 * @param {ParentNode} [root]
 * @returns {HTMLElement}
 */
export const find = (selector, root = document) =>
  /** @type {HTMLElement} */ (root.querySelector(selector));

/**
 * @param {string} id Of a template.
 * @returns {HTMLElement}
 */
export function instance(id) {
  const template = /** @type {HTMLTemplateElement} */ (find(`template#${id}`));
  return find("*", document.importNode(template.content, true));
}

/**
 * @param {Element} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * @param {Element} root
 * @param {string} name
 * @returns {HTMLElement} The first element with that `data-text`.
 */
export const field = (root, name) => find(`[data-text="${name}"]`, root);

/**
 * @param {Element} root
 * @param {Record<string, string>} texts By the name of their field.
 */
export function fill(root, texts) {
  for (const [name, text] of Object.entries(texts)) setText(field(root, name), text);
}

/** @typedef {"good" | "warn" | "bad" | "info" | undefined} Tone */

/**
 * @param {Element} element
 * @param {Tone} tone
 */
export function setTone(element, tone) {
  for (const name of ["good", "warn", "bad", "info"]) element.classList.toggle(name, name === tone);
}

/**
 * Sets the first bar in `root`.
 * @param {Element} root
 * @param {number} share From 0 to 1.
 * @param {Tone} tone
 */
export function setBar(root, share, tone) {
  const bar = find(".bar i", root);
  bar.style.width = share > 0 ? `max(2px, ${(100 * share).toFixed(1)}%)` : "0";
  setTone(bar, tone);
}

/**
 * @param {Element} list
 * @returns {boolean}
 */
function isInUse(list) {
  const selection = getSelection();
  const hasSelection = selection?.type === "Range" && selection.containsNode(list, true);
  return hasSelection || list.matches(":hover, :focus-within") || find("dialog[open]") !== null;
}

/**
 * Gives `list` one child for each item, and keeps the child that a key already has. While the
 * operator is using the list its order stands, so that no button moves from under the pointer.
 * @template T
 * @param {Element} list
 * @param {Map<string, T>} items
 * @param {(item: T) => HTMLElement} create
 * @param {(row: HTMLElement, item: T) => void} update
 */
export function reconcile(list, items, create, update) {
  const keepsOrder = isInUse(list);
  /** @type {Map<string, HTMLElement>} */
  const rows = new Map();
  for (const row of /** @type {HTMLElement[]} */ ([...list.children])) {
    const key = row.dataset.key ?? "";
    if (items.has(key)) rows.set(key, row);
    else row.remove();
  }
  let next = list.firstElementChild;
  for (const [key, item] of items) {
    const row = rows.get(key) ?? create(item);
    row.dataset.key = key;
    update(row, item);
    if (keepsOrder) {
      if (!rows.has(key)) list.append(row);
    } else if (row === next) {
      next = row.nextElementSibling;
    } else {
      list.insertBefore(row, next);
    }
  }
}
