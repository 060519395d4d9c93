/** A ticket that is given in the wrong place is still unused, so an error shows only its start. The secret is at its end. */
export const hideTickets = (message: string): string => message.replace(/(peerline\d[a-z\d]{24})[a-z\d]+…?/gi, '$1…')
