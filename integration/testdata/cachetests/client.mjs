// Runs http-cache-tests, which is unpacked in ./package, against the cache at the URL in its first argument.
// It writes each test's outcome, as the suite judges it, to the file in its second.
import { writeFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import fetch from 'node-fetch'

import * as config from './package/client/config.mjs'
import { makeCacheTest, testResults } from './package/client/test.mjs'
import { determineTestResult } from './package/lib/display.mjs'
import suites from './package/tests/index.mjs' // which leaves out Surrogate-Control

const [url, output] = process.argv.slice(2)
config.setFetch(fetch)
config.setBaseUrl(url)

// Some lifetimes are so short that a busy machine lets them end between two requests. So a test that failed
// is run again if it took that much longer than its pauses. One that failed in good time has failed.
const pause = 3000
const mostDelay = 500
const mostTries = 5

async function run (test) {
  const pauses = test.requests.filter((request) => 'pause_after' in request).length
  for (let tries = 1; ; tries++) {
    const start = performance.now()
    await makeCacheTest(structuredClone(test)) // it changes its argument
    const delay = performance.now() - start - pauses * pause
    const hasPassed = testResults[test.id] === true
    if (hasPassed && tries > 1) console.log(`${test.id} was delayed, and passed at try ${tries}`)
    if (hasPassed || delay <= mostDelay || tries === mostTries) return
    delete testResults[test.id]
    await sleep(tries * pause * Math.random())
  }
}

// The suite's own runner starts a hundred at once, which delays them all.
const tests = suites.flatMap((suite) => suite.tests).filter((test) => !test.browser_only)
const runs = []
for (const test of tests) {
  runs.push(run(test))
  await sleep(25)
}
await Promise.all(runs)

writeFileSync(output, JSON.stringify(tests.map(({ id, kind = 'required' }) => {
  const [, , symbol] = determineTestResult(suites, id, testResults)
  const detail = testResults[id] === true ? 'a test that it depends on has failed' : testResults[id].join(': ')
  return symbol === '✅' || symbol === 'Y' ? { id, kind } : { id, kind, failure: detail }
})))
