// Work that reaches malloc from Node.js: buffers, zlib, crypto, the compiler, workers, HTTP and fork.
'use strict';
const { execFileSync } = require('node:child_process');
const crypto = require('node:crypto');
const { once } = require('node:events');
const http = require('node:http');
const { promisify } = require('node:util');
const v8 = require('node:v8');
const vm = require('node:vm');
const { Worker, isMainThread, parentPort, workerData } = require('node:worker_threads');
const zlib = require('node:zlib');

const digest = (data) => crypto.createHash('sha256').update(data).digest('hex');
const records = (seed, count) =>
  Array.from({ length: count }, (_, n) => ({ id: n * seed, name: `item ${(n * 7919) % 1009}` }));

async function churn(seed) {
  const hash = crypto.createHash('sha256');
  for (let round = 1; round <= 150; round++) {
    const packed = await promisify(zlib.gzip)(v8.serialize(records(seed, round * 10)));
    hash.update(JSON.stringify(v8.deserialize(zlib.gunzipSync(packed))));
    hash.update(Buffer.alloc(round * 4099, round));
    hash.update(String(vm.runInThisContext(`[...Array(${round}).keys()].map((n) => n * ${seed})`)));
  }
  return hash.digest('hex');
}

async function echoes() {
  const server = http.createServer((request, response) => request.pipe(response));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const target = { host: '127.0.0.1', port: server.address().port, method: 'POST', agent: false };
  const hash = crypto.createHash('sha256');
  for (let round = 1; round <= 100; round++) {
    const request = http.request(target).end(JSON.stringify(records(round, round * 10)));
    const [response] = await once(request, 'response');
    for await (const chunk of response) hash.update(chunk);
  }
  server.close();
  return hash.digest('hex');
}

async function main() {
  const workers = [2, 3, 4].map((seed) => new Worker(__filename, { workerData: seed }));
  console.log(await Promise.all([churn(1), ...workers.map((worker) => once(worker, 'message'))]));
  console.log(await echoes());
  console.log(digest(execFileSync(process.execPath, ['--print', '"child".repeat(1e5)'])));
  console.log('finished');
}

if (isMainThread) main();
else churn(workerData).then((result) => parentPort.postMessage(result));
