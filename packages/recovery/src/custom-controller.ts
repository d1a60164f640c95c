/** Takes in a controller that a user wrote: gives it its options, and says where it threw. */
import { ControllerError } from './congestion.js';
import type { CongestionController, ControllerFactory, Path } from './controller.js';
import { describeThrown } from './thrown.js';

type Options = Readonly<Record<string, unknown>>;
type Method = Exclude<keyof CongestionController, 'congestionWindow' | 'pacingRate' | 'wantsDeliverySamples'>;

/** Every method, and whether a caller asks if it is there. The compiler keeps the list whole. */
const IS_ASKED_FOR: Record<Method, boolean> = {
  onAck: true,
  onCongestion: true,
  traceValues: true,
  onCarefulResume: true,
  onQuack: false,
  onPacketSent: false,
  onSpuriousLoss: false,
  onPacketDiscarded: false,
  onAppLimited: false,
  onNearRttSample: false,
  onSidekickChange: false,
  onProbeTimeout: false,
  onPause: false,
};

/** `maker` is a factory or a class. Whatever it or its controllers throw becomes a `ControllerError`. */
export function customController(maker: ControllerFactory, options?: Options): ControllerFactory {
  const isClass = typeof maker.prototype?.onAck === 'function' || /^class\b/.test(String(maker));
  return (path: Path) => {
    // With no options, a second parameter keeps its own default if it has one. Each controller gets a copy to change.
    const args = options || maker.length > 1 ? [path, { ...options }] : [path];
    try {
      const controller = isClass ? Reflect.construct(maker, args) : Reflect.apply(maker, undefined, args);
      return controller && guarded(controller);
    } catch (cause) {
      throw new ControllerError(describeThrown(cause), { cause });
    }
  };
}

function guarded(controller: CongestionController): CongestionController {
  /** Statistics swallow what is thrown at them, so it is thrown again when the window is next read. */
  let failure: ControllerError | undefined;
  const fail = (cause: unknown): never => {
    failure ??= new ControllerError(describeThrown(cause), { cause });
    throw failure;
  };
  const guard = {
    wantsDeliverySamples: controller.wantsDeliverySamples,
    get congestionWindow(): number {
      if (failure) throw failure;
      try {
        return controller.congestionWindow;
      } catch (cause) {
        return fail(cause);
      }
    },
    get pacingRate(): number | undefined {
      try {
        return controller.pacingRate;
      } catch (cause) {
        return fail(cause);
      }
    },
  };
  // The casts only forget which argument goes with which method.
  const methods = controller as Partial<Record<Method, (event: unknown) => unknown>>;
  for (const name of Object.keys(IS_ASKED_FOR) as Method[]) {
    if (IS_ASKED_FOR[name] && typeof methods[name] !== 'function') continue;
    const value = (event: unknown): unknown => {
      try {
        const result = methods[name]?.(event);
        return result instanceof Promise ? result.catch(fail) : result;
      } catch (cause) {
        return fail(cause);
      }
    };
    Object.defineProperty(guard, name, { value });
  }
  return guard as CongestionController;
}
