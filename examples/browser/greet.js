import { defineProtocol, json } from 'peerline'

/**
 * The protocol that the page and the server share.
 * @type {import('peerline').Protocol<{ name: string }, { text: string }>}
 */
export const greet = defineProtocol({ id: '/greet/1.0.0', codec: json() })
