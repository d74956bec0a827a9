// Moves this process's Date. Loaded with --require, it does so by TEST_CLOCK_SHIFT milliseconds.
// Timers, performance.now() and the clock that TLS verifies certificates against stay real.

/** Returns a function that undoes the shift. */
function shiftClock(milliseconds) {
  const original = globalThis.Date;
  const now = () => original.now() + milliseconds;
  globalThis.Date = new Proxy(original, {
    get: (target, property) => (property === "now" ? now : target[property]),
    construct: (target, args, subclass) => Reflect.construct(target, args.length > 0 ? args : [now()], subclass),
  });
  return () => void (globalThis.Date = original);
}

if (module.isPreloading) shiftClock(Number(process.env.TEST_CLOCK_SHIFT));

module.exports = { shiftClock };
