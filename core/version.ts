/** The package's version. A test holds it equal to package.json, which browsers cannot read. */
export const version = '0.2.0'
