/** Keeps the start and the end of a stream of bytes, in a fixed amount of memory. */
export class BoundedOutput {
  readonly #head: Buffer;
  /** A ring buffer of the latest bytes. */
  readonly #tail: Buffer;
  #total = 0;

  constructor(maxBytes: number) {
    this.#head = Buffer.alloc(Math.ceil(maxBytes / 2));
    this.#tail = Buffer.alloc(Math.floor(maxBytes / 2));
  }

  add(bytes: Uint8Array): void {
    for (let rest = bytes; rest.length; ) {
      const beyond = this.#total - this.#head.length;
      const [target, at] = beyond < 0 ? [this.#head, this.#total] : [this.#tail, beyond % this.#tail.length];
      const part = rest.subarray(0, target.length - at);
      target.set(part, at);
      this.#total += part.length;
      rest = rest.subarray(part.length);
    }
  }

  /** Bytes that are not UTF-8 become U+FFFD, as does a character that is cut in two. */
  text(): string {
    const beyond = this.#total - this.#head.length;
    const omitted = beyond - this.#tail.length;
    if (omitted <= 0) return Buffer.concat([this.#head, this.#tail], this.#total).toString();
    const oldest = beyond % this.#tail.length;
    const tail = Buffer.concat([this.#tail.subarray(oldest), this.#tail.subarray(0, oldest)]);
    return `${this.#head}\n[${omitted} bytes left out]\n${tail}`;
  }
}
