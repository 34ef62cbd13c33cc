function [baseMVA, bus, gen, branch] = input
baseMVA = 10;
bus = [
	1 3 0 0 0 0 1 1 0 20 1 1.1 0.9;
	7 1 800 600 0 0 1 1 0 20 1 1.1 0.9;
];
gen = [1 0 0 9 -9 1 10 1 9 0];
branch = [1 7 2 4 0 0 0 0 0 0 1];
