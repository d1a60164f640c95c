/** The paper's alternatives to the product's quACK, for comparison. docs/constructions.md describes them. */
import type { Address, Sender } from '../../../sidekick/src/index.js';
import type { Network } from '../network/network.js';
import { type Construction, type FixedSettings, identify } from './construction.js';
import { cumulative } from './cumulative.js';
import { echo } from './echo.js';
import { PowerSums, type Width } from './power-sums.js';
import { ConstructionSender } from './sender.js';
import { SetHash } from './set-hash.js';
import { tcpEcho } from './tcp-echo.js';

/** The paper gives no length for strawman 1b's window. With this, an identifier is missed if four in a row are lost. */
const SLIDING_WINDOW = 4;

const powerSums = (width: Width) => (settings: FixedSettings) =>
  cumulative(width, () => new PowerSums(width, settings.threshold), settings);

const CONSTRUCTIONS = {
  quack16: powerSums(2),
  quack32: powerSums(4),
  quack64: powerSums(8),
  strawman1a: () => echo(1),
  strawman1b: () => echo(SLIDING_WINDOW),
  strawman1c: () => tcpEcho,
  strawman2: (settings) => cumulative(4, () => new SetHash(), settings),
} satisfies Record<string, (settings: FixedSettings) => Construction>;

export type ConstructionName = keyof typeof CONSTRUCTIONS;

export const CONSTRUCTION_NAMES = Object.keys(CONSTRUCTIONS);

export function isConstructionName(name: string): name is ConstructionName {
  return Object.hasOwn(CONSTRUCTIONS, name);
}

/** Puts the construction's proxy in the middle of the network, for the one flow that is not spared near loss. */
export function deployConstruction(name: ConstructionName, settings: FixedSettings, network: Network): Sender {
  const construction = CONSTRUCTIONS[name](settings);
  let sender: Address | undefined;
  const address = network.bind('middle', ({ data, from }) => {
    sender = from;
    if (data.length === 1) encoder.onOpen?.(data.readUInt8());
    else encoder.onReply?.(data);
  });
  const encoder = construction.encoder((data) => {
    if (sender) network.send({ from: address, to: sender, data, ecn: 0 });
  }, network.clock);
  network.tap = ({ data, spared }) => {
    const identifier = identify(data, construction.identifierBytes);
    if (sender && !spared && identifier !== undefined) encoder.onDatagram(identifier);
    return true;
  };
  return new ConstructionSender(construction, address);
}
