// Watches a page with @moq/watch until it has played for four seconds.
//
//   node watch.mjs NODE_MODULES URL CERT_HASH SCREENSHOT
import { report } from './chromium.mjs';

const [modules, url, certHash, screenshot] = process.argv.slice(2);

// The player asks for the hash over TCP, on the port where the publisher or relay has only QUIC.
async function serve(page) {
  await page.route('**/certificate.sha256', (route) => route.fulfill({ body: certHash, headers: { 'Access-Control-Allow-Origin': '*' } }));
}

// Returns what has been played, once that is four seconds of pictures and of the tone.
function played() {
  const player = document.querySelector('moq-watch');
  const root = player.audio?.out.root.peek();
  if (!root) {
    return false;
  }
  if (window.heard?.root !== root) {
    window.heard = { root, analyser: root.context.createAnalyser(), polls: 0 };
    root.connect(window.heard.analyser);
  }
  const { analyser } = window.heard;
  const spectrum = new Float32Array(analyser.frequencyBinCount);
  analyser.getFloatFrequencyData(spectrum);
  const peak = Math.max(...spectrum);
  const pitch = spectrum.indexOf(peak) * root.context.sampleRate / analyser.fftSize;
  window.heard.polls += peak > -50 && Math.abs(pitch - 440) < 30;
  const frames = player.video.out.stats.peek()?.frameCount ?? 0;
  return frames >= 100 && window.heard.polls >= 40 && { frames, width: player.video.out.display.peek().width };
}

await report(modules, url, async (page) => {
  const result = await page.waitForFunction(played, null, { polling: 100 }).then((handle) => handle.jsonValue());
  await page.locator('canvas').screenshot({ path: screenshot });
  return result;
}, { serve });
