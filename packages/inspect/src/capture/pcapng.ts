/** The pcapng format (draft-ietf-opsawg-pcapng). */
import { type ByteOrder, Cursor } from '../bytes.js';
import { type CapturedPacket, damaged, type Format, foreign, MAX_RECORD_LENGTH, NS_PER_SECOND } from './format.js';

/** It reads the same in both byte orders. */
export const SECTION_HEADER = 0x0a0d_0d0a;
const BLOCK = { interface: 1, obsoletePacket: 2, simplePacket: 3, enhancedPacket: 6 };
const KNOWN_BLOCKS = new Set(Object.values(BLOCK));
const OPTION = { end: 0, tsresol: 9, tsoffset: 14 };
const BYTE_ORDER_MAGIC: Readonly<Record<string, ByteOrder>> = { '1a2b3c4d': 'big', '4d3c2b1a': 'little' };
/** The type, and the length before and after the body. */
const FRAMING_LENGTH = 12;
const MAX_INTERFACES = 2 ** 16;

interface Interface {
  readonly linkType: number;
  readonly snapLength: number;
  ticksPerSecond: bigint;
  offsetNs: bigint;
}

/** Starts after the first block's type. */
export function* pcapng(): Format {
  for (;;) yield* section(yield* sectionHeader());
}

function* sectionHeader(): Format<ByteOrder> {
  const head = yield { read: 12 };
  const order = BYTE_ORDER_MAGIC[head.toString('hex', 4, 8)];
  if (!order) throw damaged('a section header has no byte-order magic');
  const cursor = new Cursor(head, 'a section header', order);
  const length = checkLength(cursor.uint(4), FRAMING_LENGTH + 16);
  const major = cursor.skip(4).uint(2);
  if (major !== 1) throw foreign(`has a section in pcapng version ${major}, and only version 1 is known`);
  yield { skip: length - FRAMING_LENGTH - 8 };
  yield* trailer(length, order);
  return order;
}

/** Returns after the type of the next section's header. */
function* section(order: ByteOrder): Format<void> {
  const interfaces: Interface[] = [];
  for (;;) {
    const type = word(yield { read: 4, boundary: true }, order);
    if (type === SECTION_HEADER) return;
    const length = checkLength(word(yield { read: 4 }, order), FRAMING_LENGTH);
    if (!KNOWN_BLOCKS.has(type)) {
      yield { skip: length - FRAMING_LENGTH };
      yield* trailer(length, order);
      continue;
    }
    if (length > MAX_RECORD_LENGTH) throw damaged(`a block claims ${length} bytes`);
    const body = new Cursor(yield { read: length - FRAMING_LENGTH }, 'a block', order);
    yield* trailer(length, order);
    if (type !== BLOCK.interface) yield { ...readPacket(type, body, interfaces), order };
    else if (interfaces.push(readInterface(body, order)) > MAX_INTERFACES) {
      throw damaged(`a section has more than ${MAX_INTERFACES} interfaces`);
    }
  }
}

function word(bytes: Buffer, order: ByteOrder): number {
  return order === 'big' ? bytes.readUInt32BE() : bytes.readUInt32LE();
}

function checkLength(length: number, least: number): number {
  if (length < least || length % 4 !== 0) throw damaged(`a block claims ${length} bytes`);
  return length;
}

function* trailer(length: number, order: ByteOrder): Format<void> {
  if (word(yield { read: 4 }, order) !== length) throw damaged("a block's two lengths differ");
}

function readInterface(body: Cursor, order: ByteOrder): Interface {
  const found = { linkType: body.uint(2), snapLength: body.skip(2).uint(4), ticksPerSecond: 1_000_000n, offsetNs: 0n };
  while (body.remaining > 0) {
    const code = body.uint(2);
    if (code === OPTION.end) break;
    const length = body.uint(2);
    const value = new Cursor(body.bytes(length), 'an interface option', order);
    body.skip(-length & 3);
    if (code === OPTION.tsoffset) found.offsetNs = BigInt.asIntN(64, value.bigUint(8)) * NS_PER_SECOND;
    if (code === OPTION.tsresol) {
      const resolution = value.uint(1);
      found.ticksPerSecond = (resolution & 0x80 ? 2n : 10n) ** BigInt(resolution & 0x7f);
    }
  }
  return found;
}

function readPacket(type: number, body: Cursor, interfaces: readonly Interface[]): Omit<CapturedPacket, 'order'> {
  const id = type === BLOCK.simplePacket ? 0 : body.uint(type === BLOCK.enhancedPacket ? 4 : 2);
  const source = interfaces[id];
  if (!source) throw damaged(`a packet names interface ${id}, which its section does not describe`);
  const { linkType, snapLength, ticksPerSecond, offsetNs } = source;
  if (type === BLOCK.simplePacket) {
    const length = body.uint(4);
    const data = body.bytes(Math.min(length, snapLength || length));
    return { timeNs: undefined, interface: id, linkType, data, length };
  }
  if (type === BLOCK.obsoletePacket) body.skip(2);
  const ticks = (BigInt(body.uint(4)) << 32n) | BigInt(body.uint(4));
  const captured = body.uint(4);
  const length = Math.max(captured, body.uint(4));
  const timeNs = (ticks * NS_PER_SECOND) / ticksPerSecond + offsetNs;
  return { timeNs, interface: id, linkType, data: body.bytes(captured), length };
}
