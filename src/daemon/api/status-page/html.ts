import { printable } from '../../../../core/printable.ts'

/** Text that is already HTML. */
export class Markup {
  readonly text: string

  constructor(text: string) {
    this.text = text
  }
}

export type Content = Markup | string | number | Content[]

/** Fills a template, and escapes every value that is not itself markup. */
export function html(template: TemplateStringsArray, ...values: Content[]): Markup {
  const render = (value: Content): string => {
    if (Array.isArray(value)) return value.map(render).join('')
    if (value instanceof Markup) return value.text
    return printable(String(value)).replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`)
  }
  return new Markup(String.raw({ raw: template }, ...values.map(render)))
}
