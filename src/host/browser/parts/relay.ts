// biome-ignore lint/style/noRestrictedImports: it keeps a page's first load in one chunk; see docs/architecture.md
import '../../../browser.ts'

export { createFeature } from '../../features/relay/client.ts'
