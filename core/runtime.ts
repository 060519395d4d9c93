/** Bun and Deno have Node's modules, but not the private parts of its sockets. */
export const IS_NODE =
  globalThis.process?.versions?.node !== undefined && !('Bun' in globalThis || 'Deno' in globalThis)
