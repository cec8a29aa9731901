// V8 leaves WebAssembly's bounds checks to its SIGSEGV handler.
'use strict';
const bytes = [
  0, 97, 115, 109, 1, 0, 0, 0,          // the header
  1, 6, 1, 96, 1, 127, 1, 127,          // a type: i32 to i32
  3, 2, 1, 0,                           // a function of that type
  5, 3, 1, 0, 1,                        // one page of memory
  7, 8, 1, 4, 108, 111, 97, 100, 0, 0,  // the function is exported as "load"
  10, 9, 1, 7, 0, 32, 0, 40, 2, 0, 11,  // its body: local.get 0, i32.load
];
const { load } = new WebAssembly.Instance(new WebAssembly.Module(new Uint8Array(bytes))).exports;
let traps = 0;
for (let n = 0; n < 1000; n++) {
  try {
    load(65536 + n);
  } catch (error) {
    traps += error instanceof WebAssembly.RuntimeError;
  }
}
console.log(`traps ${traps}`);
