/** The most that the command and the control API send as one request. The peer's own limit is likely to be lower. */
export const MAX_REQUEST_BYTES = 256 * 1024 * 1024
