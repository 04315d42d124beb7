// One listener for all controls. A slider is a range input, which brings its own keyboard.
addEventListener("input", ({ target }) => {
  if (target.type === "range") {
    target.parentNode.style.setProperty("--split", `${target.value}%`);
  } else if (target.id === "filter") {
    const wanted = target.value.toLowerCase();
    for (const file of document.querySelectorAll("tbody")) {
      file.hidden = !file.querySelector("bdi").textContent.toLowerCase().includes(wanted);
    }
  }
});
