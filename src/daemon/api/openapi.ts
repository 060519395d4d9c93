import { z } from 'zod'
import { version } from '../../../core/version.ts'
import { Failure } from '../model/schemas.ts'
import { type Route, readsQuery } from './route.ts'

const BYTES = 'application/octet-stream'

/** The OpenAPI 3.1 document of the routes, made from the schemas that they validate with. */
export function openApiDocument(routes: Route[]): Record<string, unknown> {
  const paths: Record<string, Record<string, object>> = {}
  for (const route of routes)
    paths[route.path] = { ...paths[route.path], [route.method.toLowerCase()]: describe(route) }
  const token = { type: 'http', scheme: 'bearer', description: 'Needed on TCP, and not on the Unix socket' }
  return {
    openapi: '3.1.0',
    info: { title: 'Peerline control API', version },
    security: [{}, { token: [] }],
    paths,
    components: {
      securitySchemes: { token },
      responses: { Failure: { description: 'A failure', content: contentOf(Failure) } },
    },
  }
}

function describe(route: Route): object {
  const { method, path, summary, input, output, takesBytes } = route
  const body = takesBytes ? BYTES : readsQuery(route) ? undefined : input
  const words = path.split(/\W+/).filter((word) => word !== '' && word !== 'v1')
  return {
    operationId: [method.toLowerCase(), ...(words.length > 0 ? words : ['page'])].join('_'),
    summary,
    parameters: input && readsQuery(route) ? parametersOf(input) : undefined,
    requestBody: body && { required: true, content: contentOf(body) },
    responses: {
      200: { description: 'Success', content: contentOf(output) },
      default: { $ref: '#/components/responses/Failure' },
    },
  }
}

function parametersOf(query: z.ZodType): object[] {
  const { properties = {}, required = [] } = jsonSchemaOf(query)
  return Object.entries(properties).map(([name, schema]) => ({
    name,
    in: 'query',
    required: required.includes(name),
    schema,
  }))
}

function contentOf(shape: z.ZodType | string): object {
  return typeof shape === 'string' ? { [shape]: {} } : { 'application/json': { schema: jsonSchemaOf(shape) } }
}

function jsonSchemaOf(shape: z.ZodType): z.core.JSONSchema.BaseSchema {
  const { $schema: _, ...schema } = z.toJSONSchema(shape)
  return schema
}
