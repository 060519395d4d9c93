/** Two ends that run the real `Flight`, on a link that advances a millisecond at a time. */
import { Flight } from '../../../protocols/connection/muxer/flight.ts'

const PACKET_BYTES = 16 * 1024
const CONTROL_BYTES = 12

/** One direction: a queue, a rate and a delay. A lost packet holds up all behind it for a round trip, as in TCP. */
class Path {
  queue = []
  flying = []
  creditBytes = 0
  /** A competitor that always has this much queued or on its way. */
  rivalWindowBytes = 0
  rivalFlightBytes = 0
  rivalAcks = []

  constructor(link) {
    this.link = link
  }

  tick(nowMs, deliver) {
    const { mbps, rttMs, lossesPerSecond = 0, random } = this.link
    while (this.rivalAcks[0]?.atMs <= nowMs) this.rivalFlightBytes -= this.rivalAcks.shift().bytes
    for (; this.rivalFlightBytes < this.rivalWindowBytes; this.rivalFlightBytes += 1500) {
      this.queue.push({ bytes: 1500, isRival: true })
    }
    this.creditBytes = this.queue.length === 0 ? 0 : this.creditBytes + mbps * 125
    let isLost = random.chance(lossesPerSecond / 1000)
    while (this.queue[0]?.bytes <= this.creditBytes) {
      const packet = this.queue.shift()
      this.creditBytes -= packet.bytes
      if (packet.isRival) this.rivalAcks.push({ atMs: nowMs + rttMs, bytes: packet.bytes })
      else this.flying.push({ packet, atMs: nowMs + rttMs * (isLost ? 1.6 : 0.5) })
      isLost = false
    }
    while (this.flying[0]?.atMs <= nowMs) deliver(this.flying.shift().packet)
  }
}

class End {
  flight = new Flight()
  sentBytes = 0
  /** `paced` sends within its own window, and `granted` sends all that the other end's window allows. */
  mode = 'idle'
  creditBytes = 64 * 1024
  owedCreditBytes = 64 * 1024
  roundTripsMs = []

  constructor(link) {
    this.path = new Path(link)
  }

  send(packet) {
    this.sentBytes += packet.bytes
    this.path.queue.push(packet)
  }

  ping(nowMs) {
    const value = this.flight.mark(nowMs, this.sentBytes + CONTROL_BYTES)
    this.send({ bytes: CONTROL_BYTES, ping: value, sentAtMs: nowMs })
  }

  sendData(bytes) {
    for (let left = bytes; left > 0; left -= PACKET_BYTES)
      this.send({ bytes: Math.min(left, PACKET_BYTES), isData: true })
  }

  tick(nowMs) {
    const { flight } = this
    if (this.mode === 'granted') {
      this.sendData(this.creditBytes)
      this.creditBytes = 0
    }
    if (this.mode !== 'paced') flight.limitedAtMs = Math.min(flight.limitedAtMs, nowMs)
    else {
      if (flight.limitedAtMs < nowMs) flight.sending.wake(nowMs)
      flight.limitedAtMs = Number.POSITIVE_INFINITY
      while (flight.roomBytes(nowMs, this.sentBytes) > 0) {
        flight.onWrite(nowMs, this.sentBytes, flight.sending.stepBytes)
        this.sendData(flight.sending.stepBytes)
        this.ping(nowMs)
      }
    }
  }

  receive(nowMs, packet, peer) {
    const { flight } = this
    if (packet.ping !== undefined) {
      if (peer.mode !== 'granted') flight.onPing(nowMs, packet.ping)
      this.send({ bytes: CONTROL_BYTES, pong: packet.ping, sentAtMs: packet.sentAtMs })
    } else if (packet.pong !== undefined) {
      flight.onPong(nowMs, packet.pong)
      this.roundTripsMs.push(nowMs - packet.sentAtMs)
    } else if (packet.grant !== undefined) {
      this.creditBytes += packet.grant
    } else {
      flight.receivedBytes += packet.bytes
      if (peer.mode !== 'granted') return
      this.owedCreditBytes -= packet.bytes
      const grant = flight.receiving.bytes - this.owedCreditBytes
      if (grant < flight.receiving.stepBytes) return
      this.owedCreditBytes += grant
      this.send({ bytes: CONTROL_BYTES, grant })
      this.ping(nowMs)
    }
  }
}

export class SimulatedLink {
  nowMs = 0

  constructor(random, settings) {
    Object.assign(this, { random }, settings)
    this.near = new End(this)
    this.far = new End(this)
  }

  /** Sets what each end does, after one ping each on the idle link. */
  start(nearMode, farMode = 'idle') {
    const ends = [
      [this.near, nearMode],
      [this.far, farMode],
    ]
    for (const [end, mode] of ends) if (mode === 'granted') end.mode = mode
    for (const [end] of ends) end.ping(this.nowMs)
    if (nearMode === 'paced') this.run(this.rttMs + 10)
    for (const [end, mode] of ends) end.mode = mode
    return this
  }

  /** Gives the share of the link that each end's data took, and the median round trip. */
  run(durationMs) {
    const { near, far } = this
    const before = [far, near].map(({ flight }) => flight.receivedBytes)
    near.roundTripsMs = []
    far.roundTripsMs = near.roundTripsMs
    for (const endMs = this.nowMs + durationMs; this.nowMs < endMs; this.nowMs++) {
      for (const [from, to] of [
        [near, far],
        [far, near],
      ]) {
        from.tick(this.nowMs)
        from.path.tick(this.nowMs, (packet) => to.receive(this.nowMs, packet, from))
      }
    }
    const [share, backShare] = [far, near].map(
      ({ flight }, index) => (flight.receivedBytes - before[index]) / (this.mbps * 125 * durationMs),
    )
    const sorted = near.roundTripsMs.sort((one, other) => one - other)
    return { share, backShare, roundTripMs: sorted[sorted.length >> 1] }
  }
}
