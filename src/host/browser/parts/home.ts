// biome-ignore lint/style/noRestrictedImports: it keeps a page's first load in one chunk; see docs/architecture.md
import '../../../browser.ts'

export { openHome } from '../home.ts'
