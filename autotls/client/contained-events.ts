import { TypedEventEmitter } from '@libp2p/interface'
import { contained } from '../../core/warnings.ts'

type Target = TypedEventEmitter<Record<string, Event>>
type Listener = Parameters<Target['addEventListener']>[1]

/** An event target whose listeners get a warning if they throw or reject. On any other, that ends the process. */
export class ContainedEvents<Events extends object> extends TypedEventEmitter<Events> {
  readonly #wrappers = new WeakMap<object, Listener>()

  override addEventListener(type: keyof Events, listener: unknown, options?: boolean | AddEventListenerOptions): void {
    super.addEventListener(type, this.#wrapperOf(listener as Listener), options)
  }

  override removeEventListener(type: keyof Events, listener?: unknown, options?: boolean | EventListenerOptions): void {
    super.removeEventListener(type, this.#wrapperOf(listener as Listener), options)
  }

  #wrapperOf(listener: Listener): never {
    if (listener && !this.#wrappers.has(listener)) {
      const call = (event: Event) => ('handleEvent' in listener ? listener.handleEvent(event) : listener(event))
      const wrapper = contained('a listener of AutoTLS', call)
      // The base class passes a wrapper back, to remove a listener that has run once.
      this.#wrappers.set(listener, wrapper).set(wrapper, wrapper)
    }
    return (listener && this.#wrappers.get(listener)) as never
  }
}
