#ifndef brainwarp_Trilinear_h
#define brainwarp_Trilinear_h

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

using Position = std::array<double, 3>;

/** The plain reference for a small volume of 24 x 5 x 4 voxels, in rows of 32: every node, by its tent. */
struct Trilinear
{
  static constexpr std::array<int, 3> Size{ 24, 5, 4 };
  static constexpr std::ptrdiff_t Row = 32;
  static constexpr std::ptrdiff_t Slice = Row * 5;
  static constexpr std::size_t Count = Slice * 5;

  static double At(const std::vector<float> & volume, const Position & p)
  {
    const auto tent = [&](int d, int node) {
      return std::max(0.0, 1 - std::abs(std::clamp(p[d], 0.0, Size[d] - 1.0) - node));
    };
    double sum = 0;
    for (int i = 0; i < Size[0] * Size[1] * Size[2]; ++i)
    {
      const int x = i % Size[0];
      const int y = i / Size[0] % Size[1];
      const int z = i / Size[0] / Size[1];
      sum += volume[x + y * Row + z * Slice] * tent(0, x) * tent(1, y) * tent(2, z);
    }
    return sum;
  }

  static double Slope(const std::vector<float> & volume, Position p, int axis, double step = 1e-7)
  {
    const double here = At(volume, p);
    p[axis] += step;
    return (At(volume, p) - here) / step;
  }
};

#endif
