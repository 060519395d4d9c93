import { type Command, InvalidArgumentError, Option } from 'commander'
import { expandTilde } from '../../daemon/config/units.ts'
import { collect, jsonOption, nodeCommand } from '../shared/flags.ts'
import { addSettingFlags } from '../shared/setting-flags.ts'
import { addCertificateFlags } from './flags.ts'

function positiveNumber(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError('It must be a whole number above 0.')
  return Number(text)
}

/** `cert` and `broker`. */
export function addAutoTlsCommands(program: Command): void {
  addCertCommands(
    program
      .command('cert')
      .description('obtain, inspect, renew and export AutoTLS certificates')
      .addHelpText('after', '\nExample:\n  peerline cert status'),
  )
  addBrokerCommand(program)
}

function addCertCommands(cert: Command): void {
  const subcommand = (usage: string, description: string, example: string) =>
    nodeCommand(cert, usage, description, `peerline cert ${example}`).addOption(jsonOption())
  const ordering = (usage: string, description: string, example: string) =>
    addCertificateFlags(addSettingFlags(subcommand(usage, description, example), ['listen', 'announce']))

  ordering(
    'obtain',
    "get each certificate that is missing or due, and exit; this accepts the CA's terms",
    'obtain --ca staging --listen /ip4/0.0.0.0/tcp/4001',
  ).action(async (flags) => (await import('./order.ts')).obtain(flags))

  subcommand(
    'status',
    'show where AutoTLS stands; exits 1 if a certificate is missing or has expired',
    'status --json',
  ).action(async (flags) => (await import('./status.ts')).status(flags))

  ordering('renew', 'order new certificates now, through the running daemon if there is one', 'renew')
    .option('--name <name>', 'only the certificate for this name or IP')
    .action(async (flags) => (await import('./order.ts')).renew(flags))

  subcommand('export <folder>', 'write fullchain.pem and privkey.pem, for another server', 'export /etc/nginx/peerline')
    .option('--name <name>', 'only the certificate for this name or IP (default: all, in a folder each)')
    .option('--ca <url>', 'which certificate, if the home has those of several CAs (default: the newest)')
    .option('--domain <zone>', 'which certificate, if the home has those of several zones')
    .action(async (folder, flags) => (await import('./export.ts')).exportCertificate(folder, flags))
}

function addBrokerCommand(program: Command): void {
  const limit = (flag: string, help: string) =>
    new Option(`${flag} <n>`, help).argParser(positiveNumber).helpGroup('Limits:')
  const example = 'peerline broker --domain p2p.example.com --public-ip 203.0.113.7 --trust-proxy'
  nodeCommand(program, 'broker', 'run an AutoTLS broker, with its DNS server, for a zone of your own', example)
    .requiredOption('--domain <zone>', 'the zone that is delegated to this machine')
    .option(
      '--http <ip:port>',
      'where to take registrations (default: 0.0.0.0:443 with --tls-cert, else 127.0.0.1:8080)',
    )
    .option('--dns <ip:port>', 'where to answer DNS, over UDP and TCP (repeatable; default: 0.0.0.0:53)', collect)
    .option('--hostname <host>', 'the Host header that clients send (default: registration.<zone>)')
    .option('--tls-cert <file>', 'serve HTTPS with this PEM chain, which is read again when it changes', expandTilde)
    .option('--tls-key <file>', 'its key', expandTilde)
    .option('--trust-proxy', "take the client's IP from X-Forwarded-For")
    .addOption(new Option('--token <token>', 'a secret that clients must send').env('PEERLINE_BROKER_TOKEN'))
    .option('--public-ip <ip>', "this machine's IP, for the zone's own A and AAAA records (repeatable)", collect)
    .option('--name-server <name>', "the zone's NS records (repeatable; default: ns.<zone>)", collect)
    .option('--caa <issuer>', 'a CA that may issue, or "any" (repeatable; default: letsencrypt.org)', collect)
    .option('--dns-server <ip[:port]>', 'where to look up names that are to be dialed (repeatable)', collect)
    .option('--allow-private-addresses', 'dial private and loopback addresses too')
    .addOption(jsonOption())
    .addOption(limit('--requests-per-minute', 'for each client IP (default: 60)'))
    .addOption(limit('--queries-per-second', 'UDP answers for each source IP (default: 200)'))
    .addOption(limit('--max-addresses', 'in one registration (default: 32)'))
    .addOption(limit('--max-dial-backs', 'at once (default: 32)'))
    .addOption(limit('--max-challenges', 'pending at once (default: 10000)'))
    .addOption(limit('--max-connections', 'on each TCP port (default: 1024)'))
    .action(async (flags) => (await import('./broker.ts')).broker(flags))
}
