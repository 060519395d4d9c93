import addresses from './targets/addresses.ts'
import autoTls from './targets/autotls.ts'
import calls from './targets/calls.ts'
import codecs from './targets/codecs.ts'
import connection from './targets/connection.ts'
import encodings from './targets/encodings.ts'
import files from './targets/files.ts'

export { removeScratch } from './targets/files.ts'
export const targets = [...connection, ...calls, ...codecs, ...addresses, ...encodings, ...autoTls, ...files]
