# VST's optics, with the plug-in's model and block writer.
extends: vst
name: robot
defaults: {model: flare, end: +24h}
blocks: {writer: queue, options: {programme: GW-1}}
