import { join } from 'node:path'
import { MEMBERS_VERSION, type MemberStore, parseStoredMembers, type StoredMembers } from '../stored-members.ts'
import { readVersioned, type StoredFormat, writeVersioned } from './versioned-file.ts'

const MEMBERS_FORMAT: StoredFormat<StoredMembers> = {
  version: MEMBERS_VERSION,
  maxBytes: 256 * 1024 * 1024,
  advice: 'Mend it, or move it away to start with no members.',
  parse: parseStoredMembers,
}

const pathIn = (home: string): string => join(home, 'members.json')

/** It needs no lock, since the file is replaced in one step. */
export async function readMembers(home: string): Promise<StoredMembers> {
  return (await readVersioned(pathIn(home), MEMBERS_FORMAT)) ?? { members: [], invitations: [] }
}

/** The caller holds the home's lock. */
export async function openMemberStore(home: string): Promise<MemberStore> {
  return { initial: await readMembers(home), write: (content) => writeVersioned(pathIn(home), MEMBERS_FORMAT, content) }
}
