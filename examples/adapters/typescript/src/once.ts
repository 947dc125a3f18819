const CAPACITY = 100;

/**
 * Returns a function that runs each id's work once, and gives every repeat the same result.
 * A failure is forgotten, so that a retry tries again.
 *
 * This is the memory of one process. It does not reach a retry that lands on another instance or
 * follows a restart: that takes the vendor's idempotency key, or durable storage of the answer.
 */
export function once<T>(): (id: string, work: () => Promise<T>) => Promise<T> {
  const results = new Map<string, Promise<T>>();
  return (id, work) => {
    const known = results.get(id);
    if (known) {
      return known;
    }
    const result = work();
    results.set(id, result);
    result.catch(() => results.delete(id));
    const [oldest] = results.keys();
    if (results.size > CAPACITY && oldest !== undefined) {
      results.delete(oldest);
    }
    return result;
  };
}
