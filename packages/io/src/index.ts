export { type OptionNames, warnOfUnknown } from '../../sidekick/src/index.js';
export {
  formatAddress,
  type HostPort,
  isLocalhost,
  isUnicast,
  keyOf,
  type Lookup,
  parseDestination,
  parseHostPort,
  resolveAll,
  resolveOne,
  systemLookup,
} from './address.js';
export { type Batch, batchesOf, lengthOf } from './batches.js';
export { Channel, type Chunks } from './channel.js';
export { type Clock, sleep, systemClock, type Timer } from './clock.js';
export { Deferred } from './deferred.js';
export { Driver } from './driver.js';
export { cannotListen, codeOf, describe, invalidArgument, localNetworkAdvice, systemError } from './errors.js';
export { type Ffi, type Foreign, loadFfi, Pinned } from './fast/ffi.js';
export { fastPath } from './fast/index.js';
export { allowKoffiInThisWorker, atExit } from './fast/runtime.js';
export { SOL_SOCKET } from './fast/udp-calls.js';
export { Watch } from './fast/watch.js';
export {
  type ByteRange,
  checkUnchanged,
  PartialFile,
  READ_WITHOUT_WAITING,
  type Room,
  readFileAsSeen,
  readVersioned,
  readWholeAsSeen,
  syncFolders,
  writeAll,
  writeAtomically,
} from './files.js';
export { contentLengthOf, fromFields, isIdempotent, isSafeMethod, pairsOf, toFields } from './headers.js';
export * from './public.js';
export { Pump } from './pump.js';
export { flushQlogs, qlogFolder } from './qlog.js';
export { isPartialName, moveOver, replaceContents } from './replace.js';
export { type Credential, hostOptions, identityOf } from './security.js';
export { chainToPem, selfSignedIdentity } from './self-signed.js';
export { decodeText } from './text.js';
export * from './timers.js';
export { Gatherer } from './udp/gatherer.js';
export { socketOptions } from './udp/socket.js';
export { listenUdp, openUdpSocket, type UdpOptions, type UdpSocket } from './udp.js';
export { systemPath, usableName, windowsNameFault } from './windows-names.js';
export { workerScript } from './worker-script.js';
