function s = input
s.baseMVA = 10;
s.bus = [
	1 3 0 0 0 0 1 1 0 20 1 1.1 0.9;
	7 1 800 600 0 0 1 1 0 20 1 1.1 0.9;
];
s.gen = [1 0 0 9 -9 1 10 1 9 0];
s.branch = [1 7 2 4 0 0 0 0 0 0 1];
mpc = s;
mpc.baseMVA = 1;
end
