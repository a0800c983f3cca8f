#ifndef itkCompactRBFTransform_h
#define itkCompactRBFTransform_h

#include "brainwarp/transforms/RadialBasis.h"
#include "itkBasisTransform.h"

namespace itk
{
/** \class CompactRBFTransform
 * \brief Base of the transforms made of compactly supported radial basis functions, in levels.
 *
 * A level is a set of centres with one support radius, beyond which their functions are zero. Adding a level
 * keeps the map. The parameters are one displacement vector a centre, in the order that they were added.
 *
 * A subclass gives the cubic p of its function (1 - r)^4 p(r).
 *
 * A new level adds parameters, so initialize a metric that holds the transform again after it. One object serves one
 * thread at a time.
 *
 * \ingroup BrainWarp
 */
template <typename TParametersValueType, unsigned int VDimension>
class ITK_TEMPLATE_EXPORT CompactRBFTransform : public BasisTransform<TParametersValueType, VDimension>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(CompactRBFTransform);

  using Self = CompactRBFTransform;
  using Superclass = BasisTransform<TParametersValueType, VDimension>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkTypeMacro(CompactRBFTransform, BasisTransform);

  /** The coordinates of physical points, one point after another. */
  using CentresType = std::vector<double>;

  /** Adds functions with weights of zero. `support` is their radius, in physical units. */
  void AddLevel(const CentresType & centres, double support)
  {
    if (centres.size() % VDimension != 0)
    {
      itkExceptionMacro("Each centre needs " << VDimension << " coordinates, but there are " << centres.size()
                                             << " in all.");
    }
    this->Append({ support, brainwarp::PointsFromCoordinates(centres, VDimension) });
  }

  /** Adds a level whose centres cover an image, `spacing` physical units apart along its axes. A wider support is
   * smoother, and costs more. */
  void AddGrid(const ImageBase<VDimension> * image, double spacing, double supportInSpacings = 2.5)
  {
    const double support = supportInSpacings * spacing;
    this->Append({ support, brainwarp::RadialBasis::Lattice(this->GridOf(image), spacing) });
  }

  unsigned int GetNumberOfLevels() const { return static_cast<unsigned int>(this->Levels().size()); }

  /** In physical units. Levels count from 0. */
  double GetSupport(unsigned int level) const { return this->LevelAt(level).support; }

  CentresType GetCentres(unsigned int level) const
  {
    return brainwarp::CoordinatesOf(this->LevelAt(level).centres, VDimension);
  }

protected:
  explicit CompactRBFTransform(const brainwarp::RadialBasis::Cubic & cubic)
    : m_Cubic(cubic)
  {
    this->SetStructure(brainwarp::RadialBasis::Describe({}, VDimension), /*keepMap=*/false);
  }
  ~CompactRBFTransform() override = default;

  std::shared_ptr<const brainwarp::Basis> MakeBasis(const std::vector<double> & structure) const final
  {
    auto levels = brainwarp::RadialBasis::Parse(structure, VDimension);
    return std::make_shared<brainwarp::RadialBasis>(VDimension, m_Cubic, std::move(levels));
  }

private:
  const std::vector<brainwarp::RadialBasis::Level> & Levels() const
  {
    return static_cast<const brainwarp::RadialBasis &>(*this->GetBasis()).GetLevels();
  }

  const brainwarp::RadialBasis::Level & LevelAt(unsigned int level) const
  {
    if (level >= this->GetNumberOfLevels())
    {
      itkExceptionMacro("There is no level " << level << "; there are " << this->GetNumberOfLevels() << '.');
    }
    return this->Levels()[level];
  }

  void Append(brainwarp::RadialBasis::Level level)
  {
    auto levels = this->Levels();
    levels.push_back(std::move(level));
    this->SetStructure(brainwarp::RadialBasis::Describe(levels, VDimension), /*keepMap=*/true);
  }

  brainwarp::RadialBasis::Cubic m_Cubic;
};
} // namespace itk

#endif
