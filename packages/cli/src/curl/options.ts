/** Each of curl's options that we take, described once. The parser, the help and docs/curl.md are made from this. */
const DESCRIPTIONS = {
  '--url <URL>': 'a URL to transfer',
  '-g, --globoff': 'take {} and [] literally',
  '--path-as-is': 'keep dot segments',
  '--proto <LIST>': 'allow these schemes',
  '--proto-redir <LIST>': 'allow these in redirects',
  '-K, --config <FILE>': 'read options from a file',
  '-q, --disable': 'if first, skip .curlrc',
  '-:, --next': 'start afresh for later URLs',
  '-X, --request <METHOD>': 'send this method',
  '-I, --head': 'send HEAD, and show headers',
  '-H, --header <HEADER>': 'add "Name: value", or each line of @FILE',
  '-A, --user-agent <NAME>': 'set User-Agent',
  '-e, --referer <URL>': 'set Referer; ";auto" follows redirects',
  '-r, --range <RANGE>': 'ask for these bytes',
  '-z, --time-cond <DATE|FILE>': 'fetch only if newer',
  '--compressed': 'ask for compression, and decompress',
  '-d, --data <DATA>': 'POST text, or @FILE without newlines',
  '--data-ascii <DATA>': 'the same',
  '--data-binary <DATA>': 'POST text, or @FILE unchanged',
  '--data-raw <DATA>': 'POST text, even with @',
  '--data-urlencode <DATA>': 'POST [NAME=]TEXT or [NAME]@FILE, escaped',
  '--json <DATA>': 'POST and accept JSON',
  '-G, --get': 'put that data in the query',
  '--url-query <DATA>': 'add to the query, escaped',
  '-F, --form <FIELD>': 'POST NAME=TEXT or NAME=@FILE as multipart',
  '--form-string <FIELD>': 'the same, taken literally',
  '-T, --upload-file <FILE>': 'PUT a file',
  '-u, --user <NAME:PASSWORD>': 'send Basic credentials',
  '--basic': 'use Basic, the default',
  '--oauth2-bearer <TOKEN>': 'send a Bearer token',
  '--aws-sigv4 <aws:amz:REGION:SERVICE>': 'sign with the keys in -u',
  '-n, --netrc': 'take credentials from ~/.netrc',
  '--netrc-optional': 'the same, if it exists',
  '--netrc-file <FILE>': 'take them from this file',
  '-b, --cookie <COOKIES|FILE>': 'send cookies',
  '-c, --cookie-jar <FILE>': 'save cookies',
  '-j, --junk-session-cookies': 'load no session cookies',
  '-L, --location': 'follow redirects',
  '--max-redirs <N>': 'at most N, not 50',
  '--post301': 'keep POST after 301',
  '--post302': 'keep POST after 302',
  '--post303': 'keep POST after 303',
  '-o, --output <FILE>': 'write to a file',
  '-O, --remote-name': "use the URL's file name",
  '--remote-name-all': '-O for every URL',
  '-J, --remote-header-name': "prefer Content-Disposition's name",
  '--output-dir <DIR>': 'put files here',
  '--create-dirs': 'create missing directories',
  '-C, --continue-at <OFFSET|->': 'resume a download',
  '-R, --remote-time': "keep the server's timestamp",
  '--remove-on-error': 'delete a partial file',
  '-i, --show-headers': 'put headers before the body',
  '--include': 'the same',
  '-D, --dump-header <FILE>': 'save the headers',
  '-w, --write-out <FORMAT>': 'print variables afterwards',
  '-N, --no-buffer': 'write at once, the default',
  '-f, --fail': 'exit 22 from status 400',
  '--fail-with-body': 'the same, keeping the body',
  '--fail-early': 'stop at the first failure',
  '-s, --silent': 'show no progress or errors',
  '-S, --show-error': 'show errors despite -s',
  '-#, --progress-bar': 'show a bar, the default',
  '--no-progress-meter': 'show no progress',
  '-v, --verbose': 'show headers sent and received',
  '--retry <N>': 'retry transient failures',
  '--retry-delay <SECONDS>': 'wait this long between tries',
  '--retry-max-time <SECONDS>': 'start no retry after this',
  '--retry-connrefused': 'retry refused connections too',
  '--retry-all-errors': 'retry every failure',
  '-m, --max-time <SECONDS>': 'limit each try',
  '--connect-timeout <SECONDS>': 'limit connecting',
  '-Y, --speed-limit <N>': 'give up below N bytes/s',
  '-y, --speed-time <SECONDS>': 'measured over this long',
  '--limit-rate <RATE>': 'limit bytes/s, as in 200K',
  '--resolve <HOST:PORT:ADDRESSES>': 'use these addresses',
  '-4, --ipv4': 'use only IPv4',
  '-6, --ipv6': 'use only IPv6',
  '--http1.1': 'use HTTP/1.1',
  '--http2': 'use HTTP/2 or HTTP/1.1',
  '--http3': 'try HTTP/3, the default',
  '--http3-only': 'never fall back to TCP',
  '-x, --proxy <URL>': 'use this HTTP proxy; "" is none',
  '-U, --proxy-user <NAME:PASSWORD>': 'send the proxy Basic credentials',
  '--noproxy <HOSTS>': 'reach these directly; * is all',
  '--tlsv1.2': 'require TLS 1.2, the default',
  '--tlsv1.3': 'require TLS 1.3',
  '-k, --insecure': "do not check the server's certificate",
  '--cacert <FILE>': 'trust only these certificates',
  '--capath <DIR>': 'trust a hashed directory of certificates',
  '--proxy-cacert <FILE>': 'trust these for the proxy',
  '--proxy-insecure': "do not check the proxy's certificate",
  '-E, --cert <FILE[:PASSWORD]>': 'present this client certificate',
  '--key <FILE>': 'its private key',
  '--pass <PASSWORD>': "that key's password",
  '--cert-type <TYPE>': 'PEM, DER or P12; never needed',
  '--key-type <TYPE>': 'the same, for --key',
  '-h, --help': 'list the options',
  '-V, --version': 'show the version',
} as const;

type NameIn<Usage> = Usage extends `${infer Head} <${string}`
  ? NameIn<Head>
  : Usage extends `${string}--${infer Name}`
    ? Name
    : never;

/** The long name, without its dashes. */
export type OptionName = NameIn<keyof typeof DESCRIPTIONS>;

export interface CurlOption {
  readonly name: OptionName;
  readonly letter: string | undefined;
  /** What its value is called. A switch has none. */
  readonly placeholder: string | undefined;
  readonly usage: string;
  readonly description: string;
}

export const OPTIONS: readonly CurlOption[] = Object.entries(DESCRIPTIONS).map(([usage, description]) => {
  const [, letter, name, placeholder] = /^(?:-(.), )?--(\S+)(?: <(.*)>)?$/.exec(usage) ?? [];
  // The pattern finds what `NameIn` does.
  return { name: name as OptionName, letter, placeholder, usage, description };
});

/** For an option that means the same to `upload` and `download`. */
export function shared(wanted: OptionName): [usage: string, description: string] {
  const { usage = '', description = '' } = OPTIONS.find(({ name }) => name === wanted) ?? {};
  return [usage, description];
}
