function mpc = grid
% Two circuits from 1 to 2, an open line from 1 to 3, and an isolated bus 9.
mpc.baseMVA = 100;
mpc.bus = [
	1 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
	2 1 20 5 0 0 1 1 0 110 1 1.1 0.9;
	3 1 10 2 0 0 2 1 0 110 1 1.1 0.9;
	9 4 0 0 0 0 2 1 0 110 1 1.1 0.9;
];
mpc.gen = [1 0 0 99 -99 1 100 1 99 0];
mpc.branch = [
	1 2 0.01 0.1 0 0 0 0 0 0 1;
	2 1 0.01 0.1 0 0 0 0 0 0 1;
	2 3 0.01 0.1 0 0 0 0 0 0 1;
	1 3 0.01 0.1 0 0 0 0 0 0 0;
];
