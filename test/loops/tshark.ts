import { Program } from '../support/program.js';

/** Warnings and errors, among them a malformed packet and a bad checksum. */
const COMPLAINT = '_ws.malformed || _ws.expert.severity >= "Warning"';

/** The fields of each packet that matches, with tabs between them. Ciphertext inside is not guessed at. */
export async function dissect(capture: string, filter: string, fields: string[]): Promise<string[]> {
  const options = ['-n', '-o', 'udp.check_checksum:TRUE', '-d', 'udp.port==1-65535,data', '-E', 'occurrence=f'];
  const args = ['-r', capture, ...options, '-Y', filter, '-T', 'fields', ...fields.flatMap((field) => ['-e', field])];
  const { code, stdout, stderr } = await new Program('tshark', args).finish();
  if (code !== 0) throw new Error(stderr);
  return stdout.toString().split('\n').filter(Boolean);
}

/** The distinct kinds of SRv6 packet that tshark sees, and whatever it has against any of them. */
export async function srv6Summary(capture: string): Promise<{ kinds: string[]; complaints: string[] }> {
  const fields = ['ipv6.src', 'ipv6.dst', 'ipv6.routing.srh.addr', 'ipv6.routing.segleft', 'ipv6.routing.nxt'];
  const [kinds, complaints] = await Promise.all([
    dissect(capture, 'ipv6.routing.type == 4', fields),
    dissect(capture, `ipv6.routing && (${COMPLAINT})`, ['frame.number', '_ws.expert.message']),
  ]);
  return { kinds: [...new Set(kinds)].map((kind) => kind.replaceAll('\t', ' ')).sort(), complaints };
}

/** What two nodes send each other: data with `nextHeader`, and pure ACKs. */
export function expectedKinds(a: string, b: string, nextHeader: number): string[] {
  return [`${a} ${b} ${b}`, `${b} ${a} ${a}`].flatMap((ends) => [`${ends} 0 ${nextHeader}`, `${ends} 0 59`]).sort();
}

/** A pcap file of bare IP packets. */
export function pcap(packets: Buffer[]): Buffer {
  const header = Buffer.from('a1b2c3d4000200040000000000000000' + '0000ffff00000065', 'hex');
  const records = packets.flatMap((packet) => {
    const record = Buffer.alloc(16);
    record.writeUInt32BE(packet.length, 8);
    record.writeUInt32BE(packet.length, 12);
    return [record, packet];
  });
  return Buffer.concat([header, ...records]);
}
