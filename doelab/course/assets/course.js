"use strict";

window.MathJax = {
  tex2jax: { inlineMath: [["$", "$"]], displayMath: [["$$", "$$"]], processEscapes: true },
  "HTML-CSS": { availableFonts: [], preferredFont: null, webFont: "STIX-Web", imageFont: null },
  messageStyle: "none",
  AuthorInit: () => MathJax.Hub.Register.StartupHook("End", ready),
};

const slides = () => [...document.querySelectorAll(".slides section")];

// Shrink a slide that is too large; past half size, let it scroll.
function fit(slide) {
  const content = slide.firstElementChild;
  for (let size = 100; size >= 50; size -= 5) {
    content.style.fontSize = `${size}%`;
    const wide = [content, ...content.querySelectorAll("pre")].some(
      (box) => box.scrollWidth > box.clientWidth + 2,
    );
    if (!wide && content.offsetHeight <= 0.87 * innerHeight) break;
  }
}

function ready() {
  let heading = document.title;
  slides().forEach((slide, index, all) => {
    heading = slide.querySelector("h1, h2")?.innerText.split("\n")[0] ?? heading;
    slide.dataset.caption = `${index + 1} / ${all.length} · ${heading}`;
    slide.addEventListener("toggle", () => fit(slide), true);
    fit(slide);
  });
  document.body.dataset.ready = "yes";
}

addEventListener("resize", () => slides().forEach(fit));
addEventListener("keydown", (event) => {
  const step = { ArrowRight: 1, PageDown: 1, " ": 1, ArrowLeft: -1, PageUp: -1 }[event.key];
  const next = slides()[Math.round(scrollY / innerHeight) + step];
  if (next) {
    event.preventDefault();
    next.scrollIntoView();
  }
});
