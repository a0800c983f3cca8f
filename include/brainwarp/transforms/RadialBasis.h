#ifndef brainwarp_RadialBasis_h
#define brainwarp_RadialBasis_h

#include "brainwarp/transforms/Basis.h"

namespace itk::brainwarp
{
/** Functions (1 - r)^4 p(r) of r = distance / support, about any centres, in levels that each have one support.
 * The parameters are one vector a centre, level after level. */
class RadialBasis : public Basis
{
public:
  /** The cubic p, from the constant term up. */
  using Cubic = std::array<double, 4>;

  struct Level
  {
    double support;               ///< The physical radius at which the functions reach zero.
    std::vector<Vector3> centres; ///< Physical points.
  };

  /** Throws unless the supports are positive and all numbers are finite. */
  RadialBasis(unsigned int dimension, const Cubic & cubic, std::vector<Level> levels);

  /** From the fixed parameters after the version: the number of levels, then each one's support, number of centres
   * and their coordinates. */
  static std::vector<Level> Parse(const std::vector<double> & structure, unsigned int dimension);

  /** The reverse of Parse. */
  static std::vector<double> Describe(const std::vector<Level> & levels, unsigned int dimension);

  /** A lattice along a grid's axes, centred on it, that reaches at least to its faces. */
  static std::vector<Vector3> Lattice(const Grid & grid, double spacing);

  const Cubic & GetCubic() const { return m_Cubic; }
  const std::vector<Level> & GetLevels() const { return m_Levels; }

  std::unique_ptr<Renderer> MakeRenderer(const Grid & grid) const override;
  double Resolution() const override;
  Grid Extent() const override;
  void TakeShared(const Basis & source, double * from, double * to) const override;

private:
  /** A level's centres, sorted into cubes at least as wide as its support. */
  struct Buckets
  {
    explicit Buckets(const Level & level);

    /** Calls visit(index) for each centre in the cube of a finite point, and in the cubes around that. */
    template <typename TVisit>
    void ForEachCentreNear(const Vector3 & point, const TVisit & visit) const;

    Vector3 origin;
    double width;
    Size3 size{};
    std::vector<std::vector<std::size_t>> cubes; ///< The indices of each one's centres; x runs fastest.
  };

  void Evaluate(const Vector3 & point,
                unsigned int component,
                bool withGradients,
                std::vector<Term> & terms) const override;

  Cubic m_Cubic;
  std::vector<Level> m_Levels;
  std::vector<Buckets> m_Buckets;
};
} // namespace itk::brainwarp

#endif
