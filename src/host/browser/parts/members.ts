// biome-ignore lint/style/noRestrictedImports: it keeps a page's first load in one chunk; see docs/architecture.md
import '../../../browser.ts'

export { createFeature, MemberService } from '../../features/members/service.ts'
