import { type Command, InvalidArgumentError, Option } from 'commander'
import { collect } from '../shared/flags.ts'

function portNumber(text: string): number {
  if (!/^[1-9]\d{0,4}$/.test(text) || Number(text) > 65_535) throw new InvalidArgumentError('It must be 1 to 65535.')
  return Number(text)
}

/** Adds `--autotls` and the flags of {@link addCertificateFlags}. */
export function addAutoTlsFlags(command: Command): Command {
  const help = "get and renew a certificate so that browsers can dial; this accepts the CA's terms"
  return addCertificateFlags(command.addOption(new Option('--autotls', help).helpGroup(GROUP)))
}

const GROUP = 'AutoTLS:'

/** Adds the flags that choose the CA, the broker and the addresses. None has a default, so a file can supply one. */
export function addCertificateFlags(command: Command): Command {
  const flags = [
    new Option('--autotls-ip', 'get a certificate for each public IP, with no broker'),
    new Option('--autotls-name <name>', 'get one for a domain name of your own (repeatable)').argParser(collect),
    new Option('--acme-tls-port <port>', 'the local port that port 443 is forwarded to').argParser(portNumber),
    new Option('--acme-http-port <port>', 'the local port that port 80 is forwarded to, or 80').argParser(portNumber),
    new Option('--ca <url>', 'ACME directory, "staging", or "letsencrypt" (the default)'),
    new Option('--ca-root <file>', 'PEM root to trust for HTTPS to the CA and broker (repeatable)').argParser(collect),
    new Option('--email <address>', 'contact for a new ACME account'),
    new Option('--profile <name>', 'ACME profile, such as "shortlived"'),
    new Option('--eab-key-id <id>', 'key id for external account binding'),
    new Option('--eab-hmac-key <key>', 'HMAC key for external account binding').env('PEERLINE_EAB_HMAC_KEY'),
    new Option('--domain <zone>', "the broker's zone (default: libp2p.direct, or no broker with an IP or name)"),
    new Option('--broker <url>', "the broker's URL (default: https://registration.<zone>)"),
    new Option('--broker-token <token>', "the broker's access token").env('PEERLINE_BROKER_TOKEN'),
    new Option('--dns-server <ip[:port]>', 'where to look for the challenge (repeatable)').argParser(collect),
    new Option('--allow-private-addresses', 'use private addresses too, for a broker on this network'),
    new Option('--address-form <form>', 'announce /dns4 (short, the default) or /tls/sni').choices(['short', 'long']),
  ]
  for (const flag of flags) command.addOption(flag.helpGroup(GROUP))
  return command
}
