export { dns } from '@multiformats/dns'
