"""Any container in, labels out: conversion, extreme values, sketches, histograms and Dask."""
