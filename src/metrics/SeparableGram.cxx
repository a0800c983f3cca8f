#include "metrics/SeparableGram.h"

#include "kernels/Lanes.h"
#include "kernels/Products.h"

namespace itk::brainwarp
{
namespace
{
/** The last contraction takes this many values of every slice at a time, to stay in the cache. */
constexpr std::ptrdiff_t StripWidth = 128;

/** The products of each of some functions with each of some others. If the two are the same, half of them serve. */
struct AxisProducts
{
  AxisProducts(const vnl_matrix<double> & left, const vnl_matrix<double> & right)
    : index(left.cols(), right.cols())
  {
    const bool symmetric = left == right;
    for (unsigned int l = 0; l < left.cols(); ++l)
    {
      for (unsigned int r = 0; r < right.cols(); ++r)
      {
        index(l, r) = symmetric && r < l ? index(r, l) : count++;
      }
    }

    values = vnl_matrix<double>(left.rows(), kernels::RoundUp(count), 0.0);
    for (unsigned int voxel = 0; voxel < left.rows(); ++voxel)
    {
      for (unsigned int l = 0; l < left.cols(); ++l)
      {
        for (unsigned int r = 0; r < right.cols(); ++r)
        {
          values(voxel, index(l, r)) = left(voxel, l) * right(voxel, r);
        }
      }
    }
    transposed = values.transpose();
  }

  vnl_matrix<int> index; ///< The number of the product of a left and a right function.
  int count = 0;
  vnl_matrix<double> values; ///< A padded row for each voxel.
  vnl_matrix<double> transposed;
};

/** The block of the Gram matrix for two sets of columns. */
class GramBlock
{
public:
  GramBlock(const Columns & left, const Columns & right, const ScalarVolume & weight, const Domain & domain)
    : m_Left(left)
    , m_Right(right)
    , m_X(left.functions[0], right.functions[0])
    , m_Y(left.functions[1], right.functions[1])
    , m_Z(left.functions[2], right.functions[2])
    , m_Pitch(m_X.values.cols())
    , m_Area(m_Pitch * m_Y.count)
    , m_Sums(this->ContractAlongZ(this->ContractSlices(weight, domain)))
  {}

  /** Writes the block, and its mirror image across the diagonal. */
  void WriteTo(vnl_matrix<double> & gram) const
  {
    this->Spread(m_Left, m_Right, { m_X.index, m_Y.index, m_Z.index }, gram);
    if (&m_Left != &m_Right)
    {
      this->Spread(m_Right, m_Left, { m_X.index.transpose(), m_Y.index.transpose(), m_Z.index.transpose() }, gram);
    }
  }

private:
  /** For each slice, the sums of the two images times the weight, times each product along x and y. */
  std::vector<double> ContractSlices(const ScalarVolume & weight, const Domain & domain) const
  {
    const Size3 & size = domain.GetLayout().size;
    std::vector<double> slices(m_Area * size[2]);
    std::vector<double> rows(m_Pitch * size[1]);
    std::vector<double> voxels(size[0]);
    for (int z = 0; z < size[2]; ++z)
    {
      Span usedRows;
      std::fill(rows.begin(), rows.end(), 0.0);
      domain.ForRowsOf({ z, { 0, size[1] } }, [&](const Row & row) {
        const float * left = m_Left.image->At(row.offset);
        const float * right = m_Right.image->At(row.offset);
        const float * weights = weight.At(row.offset);
        for (int i = 0; i < row.n; ++i)
        {
          voxels[i] = double{ left[i] } * right[i] * weights[i];
        }
        kernels::RowTimesMatrix(voxels.data(), row.n, m_X.values[row.x], m_Pitch, &rows[m_Pitch * row.y], m_X.count);
        usedRows = usedRows.Hull({ row.y, row.y + 1 });
      });
      if (usedRows.IsEmpty())
      {
        continue;
      }
      for (int product = 0; product < m_Y.count; ++product)
      {
        kernels::RowTimesMatrix(m_Y.transposed[product] + usedRows.begin, usedRows.end - usedRows.begin,
                                &rows[m_Pitch * usedRows.begin], m_Pitch, &slices[m_Area * z + m_Pitch * product],
                                m_X.count);
      }
    }
    return slices;
  }

  std::vector<double> ContractAlongZ(const std::vector<double> & slices) const
  {
    const auto depth = static_cast<int>(m_Z.values.rows());
    std::vector<double> sums(m_Area * m_Z.count);
    for (std::ptrdiff_t first = 0; first < m_Area; first += StripWidth)
    {
      const auto width = static_cast<int>(std::min(StripWidth, m_Area - first));
      for (int product = 0; product < m_Z.count; ++product)
      {
        kernels::RowTimesMatrix(m_Z.transposed[product], depth, &slices[first], m_Area, &sums[m_Area * product + first],
                                width);
      }
    }
    return sums;
  }

  /** Fills the entries of some rows and columns. `indices` are those of their functions' products along each axis. */
  void Spread(const Columns & rows,
              const Columns & columns,
              const std::array<vnl_matrix<int>, 3> & indices,
              vnl_matrix<double> & gram) const
  {
    const auto & [indexX, indexY, indexZ] = indices;
    for (std::size_t function = 0; function < rows.places.size(); ++function)
    {
      if (rows.places[function] == Columns::Unused)
      {
        continue;
      }
      const int * productsX = indexX[function % indexX.rows()];
      const int * productsY = indexY[function / indexX.rows() % indexY.rows()];
      const int * productsZ = indexZ[function / indexX.rows() / indexY.rows()];
      double * entries = gram[rows.places[function]];
      const int * column = columns.places.data();
      for (unsigned int z = 0; z < indexZ.cols(); ++z)
      {
        for (unsigned int y = 0; y < indexY.cols(); ++y)
        {
          const double * line = &m_Sums[m_Area * productsZ[z] + m_Pitch * productsY[y]];
          for (unsigned int x = 0; x < indexX.cols(); ++x, ++column)
          {
            if (*column != Columns::Unused)
            {
              entries[*column] = line[productsX[x]];
            }
          }
        }
      }
    }
  }

  const Columns & m_Left;
  const Columns & m_Right;
  AxisProducts m_X;
  AxisProducts m_Y;
  AxisProducts m_Z;
  std::ptrdiff_t m_Pitch;     ///< In the sums, to the next product along y.
  std::ptrdiff_t m_Area;      ///< And to the next along z.
  std::vector<double> m_Sums; ///< Over the voxels, for each choice of one product an axis.
};
} // namespace

Columns LinearColumns(const ScalarVolume & image, const Grid & grid, int first)
{
  // Each axis has the functions 1 and t. Of their eight products, those with t along two axes or more are not used.
  Columns columns{ &image, {}, std::vector<int>(8, Columns::Unused) };
  for (int axis = 0; axis < 3; ++axis)
  {
    const int voxels = grid.size[axis];
    columns.functions[axis] = vnl_matrix<double>(voxels, 2, 1.0);
    for (int i = 0; i < voxels; ++i)
    {
      columns.functions[axis](i, 1) = (2.0 * i + 1) / voxels - 1;
    }
  }
  columns.places[0] = first;
  for (int axis = 0; axis < static_cast<int>(grid.dimension); ++axis)
  {
    columns.places[1 << axis] = first + 1 + axis;
  }
  return columns;
}

Columns PlainColumn(const ScalarVolume & image, int place)
{
  const Size3 & size = image.GetLayout().size;
  const auto ones = [&](int axis) { return vnl_matrix<double>(size[axis], 1, 1.0); };
  return { &image, { ones(0), ones(1), ones(2) }, { place } };
}

vnl_matrix<double> SeparableGram(const std::vector<Columns> & sets, const ScalarVolume & weight, const Domain & domain)
{
  int size = 0;
  std::vector<std::pair<std::size_t, std::size_t>> lowerTriangle;
  for (std::size_t left = 0; left < sets.size(); ++left)
  {
    size = std::max(size, sets[left].End());
    for (std::size_t right = 0; right <= left; ++right)
    {
      lowerTriangle.emplace_back(left, right);
    }
  }

  vnl_matrix<double> gram(size, size);
  ParallelFor(lowerTriangle.size(), lowerTriangle.size() * domain.Count(), [&](std::size_t block) {
    const auto [left, right] = lowerTriangle[block];
    GramBlock(sets[left], sets[right], weight, domain).WriteTo(gram);
  });
  return gram;
}
} // namespace itk::brainwarp
