/** Controls, line separators and bidirectional overrides: what could forge a line or drive a terminal. */
const UNSAFE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu

/** Makes text from a user or peer safe for one line of a log, terminal or error, and bounds its length. */
export function printable(text: string, maxChars = 512): string {
  const cut = text.length > maxChars ? `${text.slice(0, maxChars)}…` : text
  return cut.replace(UNSAFE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)
}
